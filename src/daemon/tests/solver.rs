use super::*;
use crate::client::Search;
use crate::offline::ProblemKind;
use crate::proto::solve_response::Objective;

const ONE_AT_A_TIME: &str =
    "[limits]\nsolves_max = 1\nsolve_seconds_max = 600\nsolve_entries_max = 500\n";

/// One bin type, and items given as (class, size, count).
fn request(
    problem: &str,
    capacity: u64,
    items: impl IntoIterator<Item = (u64, u64, u64)>,
) -> SolveRequest {
    let items = items.into_iter().map(|(class, size, count)| ItemGroup {
        class_id: class.to_string(),
        size,
        count: Some(count),
        ..Default::default()
    });
    let bin_type =
        BinType { shape: Some(Shape { capacity, ..Default::default() }), ..Default::default() };
    let shelves = problem.starts_with("shelf").then_some(ShelfLimits {
        size_min: 0,
        size_max: 6,
        divider: 1,
    });
    SolveRequest {
        problem: problem.into(),
        bin_types: vec![bin_type],
        items: items.collect(),
        shelves,
        ..Default::default()
    }
}

/// Even sizes cannot fill these odd capacities, which no bound sees at this scale.
fn endless() -> SolveRequest {
    let sizes = (1..400_u64).map(|item| (0, 2 * (item.pow(7) % 999_999_937 + 1_000_000_000), 1));
    let mut request = request("multi-knapsack", 60_000_000_001, sizes);
    request.items.iter_mut().for_each(|item| item.value = Some(item.size));
    request.bin_types[0].limit = Some(3);
    SolveRequest { time_limit_seconds: 600.0, ..request }
}

impl Rig {
    async fn solved(&self, request: SolveRequest) -> Result<SolveResponse, Status> {
        match async { self.client.solve(request).await?.result().await }.await {
            Err(Error::Status(status)) => Err(status),
            other => Ok(other.unwrap()),
        }
    }

    /// A search that has found a solution and goes on.
    async fn busy(&self) -> Search {
        let mut search = self.client.solve(endless()).await.unwrap();
        let first = search.receive().await.unwrap().unwrap();
        assert!(first.solution.is_some() && first.result.is_none());
        search
    }

    async fn await_no_search(&self) {
        drop(self.daemon.service.solves.acquire().await.unwrap());
    }
}

#[tokio::test]
async fn every_algorithm_of_every_problem_is_served() {
    let rig = Rig::new(ONE_AT_A_TIME).await;
    for &problem in ProblemKind::ALL {
        for algorithm in problem.algorithms() {
            let request = request(problem.name(), 14, [(0, 3, 4), (0, 3, 2), (1, 3, 2)]);
            let last = rig
                .solved(SolveRequest { algorithm: algorithm.to_string(), ..request })
                .await
                .unwrap();
            let bins = last.solution.unwrap().bins;
            let held = bins.iter().flat_map(|bin| {
                bin.items.iter().map(|items| (items.item, items.count * bin.repeat))
            });
            let count: u64 = held.inspect(|held| assert_ne!(held.0, 1)).map(|held| held.1).sum();
            let (objective, items) = match problem.seeks_value() {
                true => (Objective::Value(4), 4),
                false => (Objective::Cost(bins.iter().map(|bin| bin.repeat).sum()), 8),
            };
            assert_eq!((last.objective, count), (Some(objective), items), "{problem} {algorithm}");
            assert_eq!(bins[0].shelves.is_empty(), !problem.has_shelves());
            assert!(
                last.result.unwrap().guarantee.map_or(!algorithm.takes_epsilon(), |g| g.reached)
            );
        }
    }
}

#[tokio::test]
async fn a_bad_request_is_refused_with_its_cause() {
    let rig = Rig::new(ONE_AT_A_TIME).await;
    type Spoil = fn(&mut SolveRequest);
    let faults: [(Spoil, Code, &str); 10] = [
        (|r| r.time_limit_seconds = 601.0, Code::InvalidArgument, "from 0 to 600"),
        (|r| r.time_limit_seconds = f64::NAN, Code::InvalidArgument, "from 0 to 600"),
        (|r| r.items = vec![r.items[0].clone(); 500], Code::InvalidArgument, "limit is 500"),
        (|r| r.problem = "tetris".into(), Code::InvalidArgument, "shelf-packing"),
        (|r| r.algorithm = "sff".into(), Code::InvalidArgument, "no algorithm sff"),
        (|r| r.epsilon = Some(0.0), Code::InvalidArgument, "epsilon"),
        (|r| r.bin_types.clear(), Code::InvalidArgument, "no bin type"),
        (
            |r| _ = r.items[1].resources.insert("gpu".into(), 1),
            Code::InvalidArgument,
            "items[1]: no bin type limits",
        ),
        (|r| r.items[1].size = 11, Code::InvalidArgument, "items[1]: an item of size 11"),
        (|r| r.bin_types[0].limit = Some(1), Code::FailedPrecondition, "do not fit"),
    ];
    for (spoil, code, words) in faults {
        let mut request = request("", 10, [(0, 6, 1), (1, 7, 1)]);
        spoil(&mut request);
        assert_status(&rig.solved(request).await.unwrap_err(), code, words);
    }
}

#[tokio::test]
async fn a_search_holds_its_place_until_the_caller_leaves() {
    let rig = Rig::new(ONE_AT_A_TIME).await;
    let (search, small) = (rig.busy().await, request("", 10, [(0, 6, 1)]));
    assert_status(
        &rig.solved(small.clone()).await.unwrap_err(),
        Code::ResourceExhausted,
        "limit of 1 solves",
    );
    drop(search);
    rig.await_no_search().await;
    assert!(rig.solved(small).await.unwrap().result.unwrap().optimal);
}

#[tokio::test]
async fn a_reader_that_waits_still_gets_the_result_of_the_time_limit() {
    let rig = Rig::new(ONE_AT_A_TIME).await;
    let mut search =
        rig.client.solve(SolveRequest { time_limit_seconds: 0.3, ..endless() }).await.unwrap();
    rig.await_no_search().await;
    let (mut value, mut bound, mut ended) = (0, u64::MAX, false);
    while let Some(response) = search.receive().await.unwrap() {
        let Some(Objective::Value(now)) = response.objective else { panic!("{response:?}") };
        assert!(!ended && value <= now && now <= response.bound && response.bound <= bound);
        (value, bound, ended) = (now, response.bound, response.result.is_some());
    }
    assert!(ended && value < bound);
}

#[tokio::test]
async fn a_drain_ends_the_search() {
    let rig = Rig::new(ONE_AT_A_TIME).await;
    let (search, solves) = (rig.busy().await, Arc::clone(&rig.daemon.service.solves));
    drop(rig.client);
    let (ended, ()) = tokio::join!(search.result(), rig.daemon.shutdown());
    assert!(ended.unwrap_err().to_string().contains("shutting down"));
    drop(solves.acquire().await.unwrap());
}

#[tokio::test]
async fn bars_have_a_kerf_and_free_offcuts() {
    let rig = Rig::new("").await;
    let mut bars = SolveRequest { kerf: 4, ..request("", 3000, [(0, 1000, 3), (0, 3000, 1)]) };
    assert_eq!(rig.solved(bars.clone()).await.unwrap().objective, Some(Objective::Cost(3)));
    bars.free_bin_types = vec!["offcut".into()];
    assert!(rig.solved(bars.clone()).await.unwrap_err().message().contains("no bin type"));
    let offcut = BinType { name: "offcut".into(), limit: Some(1), ..bars.bin_types[0].clone() };
    bars.bin_types.push(offcut);
    let response = rig.solved(bars.clone()).await.unwrap();
    assert_eq!((response.objective, response.bound), (Some(Objective::Cost(2)), 2));
    let error = rig.solved(SolveRequest { trim: 1, ..bars }).await.unwrap_err();
    assert!(error.message().contains("items[1]"), "{error}");
}
