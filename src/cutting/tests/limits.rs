//! Instances at and beyond the edge of what can be solved.

use super::*;

#[test]
fn a_piece_that_fits_no_sheet_is_named() {
    let pieces = vec![Piece::new(1, 1), Piece { name: "door".into(), ..Piece::new(5, 12) }];
    for problem in [Problem::Knapsack, Problem::Stock, Problem::Strip, Problem::Weighted] {
        let mut instance = Instance::new(problem, pieces.clone(), vec![SheetType::new(12, 6)]);
        let error = run(&instance, Algorithm::Auto, 0).unwrap_err().to_string();
        assert_eq!(error, "piece 2 (\"door\") fits no sheet unless it may be rotated");
        instance.rotate = true;
        assert!(run(&instance, Algorithm::Auto, 0).is_ok());
    }
}

#[test]
fn a_huge_programme_is_refused_and_the_heuristic_that_it_names_works() {
    let pieces =
        (1..40).map(|at| Piece::new(9_000_001 + 70_001 * at * at, 8_000_003 + 9973 * at.pow(3)));
    let sheet = SheetType::new(1_000_000_000, 1_000_000_000);
    let mut instance = Instance::new(Problem::Knapsack, pieces.collect(), vec![sheet]);
    assert_eq!(
        run(&instance, Algorithm::Auto, 10_000_000),
        Err(CutError::TooLarge { instead: "search" })
    );
    let outcome = run(&instance, Algorithm::Search, 1_000_000).unwrap();
    assert!(outcome.objective > outcome.bound / 10 * 9);

    instance.problem = Problem::Stock;
    assert!(matches!(
        run(&instance, Algorithm::ColumnGeneration, u64::MAX),
        Err(CutError::TooLarge { .. })
    ));
    assert_eq!(run(&instance, Algorithm::Auto, 1_000_000).unwrap().objective, 1);
}

#[test]
fn limits_on_sheets_are_kept_or_shown_to_be_too_tight() {
    let sheet =
        |side, cost, limit| SheetType { cost: Some(cost), limit, ..SheetType::new(side, side) };
    let sheets = vec![sheet(10, 1, Some(2)), sheet(5, 3, Some(4))];
    let mut instance =
        Instance::new(Problem::Variable, vec![piece(5, 5, 7), piece(9, 9, 1)], sheets);
    let outcome = run(&instance, Algorithm::Auto, 100_000_000).unwrap();
    assert_eq!((outcome.objective, outcome.optimal), (2 + 3 * 3, true));
    instance.pieces[0].count = Some(30);
    assert_eq!(run(&instance, Algorithm::Auto, 100_000_000), Err(CutError::Infeasible));
}

#[test]
fn no_pieces_and_the_largest_numbers_are_safe() {
    let most = model::AMOUNT_MAX;
    for &problem in Problem::ALL {
        let sheet = SheetType { depth: most, cost: Some(u64::MAX), ..SheetType::new(most, most) };
        let large =
            Piece { depth: most, value: Some(u64::MAX / 4), ..piece(most / 2, most - 1, most / 2) };
        for pieces in
            [vec![], vec![Piece { count: Some(0), ..large.clone() }], vec![large.clone(); 2]]
        {
            let instance = Instance::new(problem, pieces, vec![sheet.clone()]);
            for &algorithm in Algorithm::ALL.iter().filter(|it| it.solves(problem)) {
                let outcome = run(&instance, algorithm, 1_000_000);
                assert!(outcome.is_ok(), "{algorithm:?} {outcome:?} {instance:?}");
            }
        }
    }
}
