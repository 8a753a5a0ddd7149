use super::*;

fn shelves(width: u64) -> CutRequest {
    CutRequest {
        problem: "stock".into(),
        sheets: vec![SheetType { width: 101, height: 40, ..Default::default() }],
        pieces: vec![Piece {
            name: "shelf".into(),
            width,
            height: 40,
            count: Some(6),
            ..Default::default()
        }],
        kerf: 1,
        ..Default::default()
    }
}

#[tokio::test]
async fn a_cut_has_coordinates_and_a_bound() {
    let rig = Rig::new("").await;
    let response = rig.client.cut(shelves(50)).await.unwrap().result().await.unwrap();
    assert_eq!((response.objective, response.bound), (Some(cut_response::Objective::Cost(3)), 3));
    let sheet = &response.result.unwrap().sheets[0];
    assert_eq!((sheet.repeat, sheet.pieces[0].x, sheet.pieces[1].x), (3, 0, 51));

    let unknown = CutRequest { problem: "origami".into(), ..shelves(50) };
    let endless = CutRequest { time_limit_seconds: 1e9, ..shelves(50) };
    for (request, cause) in
        [(shelves(102), "\"shelf\") fits no"), (unknown, "stock"), (endless, "time limit")]
    {
        let failed = async { rig.client.cut(request).await?.result().await }.await;
        let Err(Error::Status(status)) = failed else { panic!("{failed:?}") };
        assert!(
            status.code() == tonic::Code::InvalidArgument && status.message().contains(cause),
            "{status}"
        );
    }
}

#[tokio::test]
async fn an_assignment_keeps_to_its_weights() {
    let rig = Rig::new("").await;
    let items = [(5, 9), (4, 2), (3, 2)].map(|(value, weight)| AssignItem {
        choices: vec![AssignChoice { bin: 0, size: 1, value }],
        weights: vec![weight],
    });
    let request = AssignRequest {
        capacities: vec![3],
        weight_limits: vec![10],
        items: items.into(),
        ..Default::default()
    };
    let response = rig.client.assign(request).await.unwrap().result().await.unwrap();
    assert_eq!(response.objective, Some(assign_response::Objective::Value(7)));
    assert_eq!(response.result.unwrap().choices, [(1, 0), (2, 0)].into());
}

#[tokio::test]
async fn a_cut_knows_grain_trim_and_free_offcuts() {
    let rig = Rig::new("").await;
    let mut request = CutRequest { problem: "variable".into(), trim: 2, ..shelves(50) };
    let sheet =
        |width, height, cost| SheetType { width, height, cost: Some(cost), ..Default::default() };
    let offcut = SheetType { limit: Some(4), trim: Some(0), ..sheet(40, 50, 0) };
    request.sheets = vec![sheet(105, 44, 7), offcut];
    for (rotate, cost) in [(None, 21), (Some(true), 7)] {
        request.pieces[0].rotate = rotate;
        let response = rig.client.cut(request.clone()).await.unwrap().result().await.unwrap();
        assert_eq!(response.objective, Some(cut_response::Objective::Cost(cost)));
        let sheets = response.result.unwrap().sheets;
        assert!(sheets.iter().all(|it| it.pieces[0].x == if it.sheet_type == 0 { 2 } else { 0 }));
    }
}
