use super::*;

/// Checks one 9 × 9 sheet with these rectangles, each a kind of its own.
fn check(
    rectangles: &[[u64; 4]],
    change: impl FnOnce(&mut Instance, &mut Sheet),
) -> Result<u128, String> {
    let pieces =
        rectangles.iter().map(|&[_, _, width, height]| Piece::new(width, height)).collect();
    let mut instance = Instance::new(Problem::Stock, pieces, vec![SheetType::new(9, 9)]);
    let placed = rectangles.iter().enumerate();
    let placed =
        placed.map(|(item, &[x, y, width, height])| Placement { item, x, y, z: 0, width, height });
    let mut sheet =
        Sheet { sheet_type: 0, repeat: 1, width: 9, height: 9, pieces: placed.collect() };
    change(&mut instance, &mut sheet);
    Plan { sheets: vec![sheet] }.check(&instance).map_err(|violation| violation.to_string())
}

#[track_caller]
fn assert_refused(result: Result<u128, String>, cause: &str) {
    assert!(result.as_ref().is_err_and(|error| error.contains(cause)), "{result:?}");
}

const THREE_STAGES: [[u64; 4]; 3] = [[0, 0, 4, 9], [4, 0, 5, 4], [4, 4, 5, 5]];

#[test]
fn cuts_must_be_possible() {
    assert_eq!(check(&THREE_STAGES, |instance, _| instance.stages = Some(3)), Ok(1));
    assert_refused(check(&THREE_STAGES, |instance, _| instance.stages = Some(2)), "more stages");
    assert_refused(check(&THREE_STAGES, |instance, _| instance.kerf = 1), "closer than the kerf");
    assert_refused(check(&[[0, 0, 5, 5], [4, 4, 2, 2]], |_, _| {}), "piece 1 and piece 2 overlap");
    let pinwheel = [[0, 0, 6, 3], [6, 0, 3, 6], [3, 6, 6, 3], [0, 3, 3, 6]];
    assert_refused(check(&pinwheel, |_, _| {}), "no guillotine cut");
}

#[test]
fn pieces_must_be_the_ones_wanted() {
    let one = [[0, 0, 4, 9]];
    assert_refused(check(&[[6, 0, 4, 9]], |_, _| {}), "not inside");
    assert_refused(check(&one, |_, sheet| sheet.pieces[0].x = u64::MAX), "not inside");
    assert_refused(check(&one, |instance, _| instance.pieces[0] = Piece::new(9, 3)), "wrong size");
    assert_refused(check(&one, |_, sheet| sheet.pieces[0].item = 1), "the index 1");
    assert_refused(check(&one, |_, sheet| sheet.repeat = 2), "but 2 are cut");
    assert_refused(check(&one, |instance, _| instance.pieces[0].count = Some(2)), "but 1 are cut");
    assert_refused(check(&one, |_, sheet| sheet.height = 10), "its size");
    assert_refused(check(&one, |instance, _| instance.sheets[0].limit = Some(0)), "0 available");
    let heavy = |instance: &mut Instance, _: &mut Sheet| {
        (instance.problem, instance.weight_limits) = (Problem::Weighted, vec![4]);
        instance.pieces[0].weights = vec![5];
    };
    assert_refused(check(&one, heavy), "weight 1");
}

#[test]
fn layers_of_boxes_must_not_overlap() {
    let stacked = |z| {
        check(&[[0, 0, 9, 9], [0, 0, 9, 9]], |instance, sheet| {
            (instance.problem, instance.sheets[0].depth, sheet.pieces[1].z) =
                (Problem::Boxes, 9, z);
            instance.pieces.iter_mut().for_each(|piece| piece.depth = 4);
        })
    };
    assert_eq!(stacked(4), Ok(1));
    assert_refused(stacked(3), "layers overlap");
    assert_refused(stacked(6), "not inside");
}

#[test]
fn grain_and_trim_are_kept() {
    let turned = |own, all| {
        check(&[[0, 0, 4, 9]], |instance, _| {
            (instance.pieces[0], instance.rotate) =
                (Piece { rotate: own, ..Piece::new(9, 4) }, all);
        })
    };
    assert_eq!([turned(Some(true), false), turned(None, true)], [Ok(1), Ok(1)]);
    assert_refused(turned(Some(false), true), "sheet 1: piece 1 is turned");
    let trimmed = |x, y| check(&[[x, y, 6, 6]], |instance, _| instance.sheets[0].trim = 1);
    assert_eq!([trimmed(1, 1), trimmed(2, 2)], [Ok(1), Ok(1)]);
    for (x, y) in [(0, 1), (1, 0), (3, 1), (1, 3)] {
        assert_refused(trimmed(x, y), "into the trim");
    }
}
