//! `pool`, `bin`, `item`, `class`, `plan` and `watch`.

use serde_json::json;

use crate::daemon::Daemon;
use crate::packd;

/// A default pool of three named disks that keep their copies warm.
fn fleet() -> Daemon {
    let daemon = Daemon::in_memory();
    daemon.text("pool update --remove-bin-type default --resource storage --keep-copies-warm");
    daemon.expect("bin put a b c --capacity 10 --classes 2 --resource storage=50", "Put 3 bins.");
    daemon
}

#[test]
fn pools_are_created_changed_and_deleted() {
    let daemon = Daemon::in_memory();
    let created = daemon.json(
        "pool create p --policy best-fit --capacity 9 --resource ram=4 --moves-per-arrival 0.5",
    );
    let shape = json!({"capacity": 9, "class_slots": 0, "resources": {"ram": 4}});
    assert_eq!(created["pool"]["config"]["bin_types"][0]["shape"], shape);
    daemon.run("pool create p").assert_failed(1, "exists");
    daemon.run("pool create q --classes 2").assert_failed(2, "--capacity");
    daemon.run("pool create q --bin-type capacity=1.5").assert_failed(2, "whole number");

    daemon.expect("pool update p --classes 3 --reoptimize auto", "default 9 3 ram=4 1");
    daemon.expect("pool show p", "0.5 per arrival");
    assert!(!daemon.text("pool update p --moves-per-arrival unlimited").contains("per arrival"));
    daemon.expect("pool update p --bin-type name=big,capacity=20,cost=2,limit=5", "big 20 2 5");
    daemon.run("pool update p --capacity 5").assert_failed(2, "several bin types");

    daemon.text("item place x --size 4 --pool p");
    daemon.expect("pool list", "p best-fit auto 1 1 1");
    daemon.expect("pool stats p", "1 placed");
    daemon.run("pool delete p").assert_failed(1, "item");
    daemon.expect("pool delete p --force", "Deleted pool p.");
    daemon.run("bin list --pool p").assert_failed(1, "\"p\"");
    packd(&["pool", "list", "--server", "nonsense"], "").assert_failed(2, "HOST:PORT");
}

#[test]
fn items_are_placed_changed_and_released() {
    let daemon = Daemon::in_memory();
    let placed = daemon.json("item place a --class x --size 6 --ttl-seconds 900 --value 3");
    let bin = placed["placed"]["bin"].as_str().unwrap();
    daemon.expect("item place a --class x --size 6 --ttl-seconds 900 --value 3", "already there");
    daemon.expect("item place b --class y --alternative x --size 4", &format!("{bin} (as x)"));
    daemon.run("item place c --size 11").assert_failed(1, "refused");
    assert!(daemon.run("item place c --size 11 --json").stdout.contains("TOO_LARGE"));
    daemon.expect("item explain --class x --size 1", "ruled out: capacity 1 bin");

    daemon.run("item resize b --size 5").assert_failed(1, "refused");
    daemon.expect("item resize b --size 5 --allow-move", &format!("moved from {bin}"));
    daemon.expect("item renew a", "Renewed 1 item.");
    daemon.run("item renew a gone").assert_failed(1, "does not have gone");
    daemon.expect("item pin a b", "Pinned 2 items.");
    daemon.text("item unpin b");
    daemon.expect(
        "item show a",
        &format!("id a class x size 6 bin {bin} value 3 ttl 900 pinned yes"),
    );
    assert_eq!(daemon.json("item show b")["item"]["spec"]["pinned"], false);
    for filter in [&format!("--bin {bin}"), "--limit 1"] {
        assert_eq!(
            daemon.json(&format!("item list {filter}"))["items"].as_array().unwrap().len(),
            1
        );
    }
    daemon.expect("item release a", "now retired");
    daemon.expect("item release a", "no such item");
    daemon.run("item show a").assert_failed(1, "no item");
}

#[test]
fn names_cannot_steer_the_terminal() {
    let daemon = Daemon::in_memory();
    let start = daemon.json("pool stats")["stats"]["revision"].clone();
    daemon.text("item place \u{1b}[2J --class \u{7}=1 --size 1");
    let watch = format!("watch --after-revision {start} --limit 1");
    for line in ["item list", "class list", "bin list --copies", "item show \u{1b}[2J", &watch] {
        let text = daemon.text(line);
        assert!(text.contains("\\u{7}=1") && !text.contains(['\u{1b}', '\u{7}']), "{text:?}");
    }
    assert_eq!(daemon.json(&watch)["item_placed"]["item"]["id"], "\u{1b}[2J");
}

#[test]
fn bins_are_cordoned_drained_failed_and_removed() {
    let daemon = fleet();
    daemon.expect("item place x --class t --size 7", "a (");
    daemon.expect("bin cordon b c", "Cordoned 2 bins.");
    daemon.run("bin drain a --dry-run").assert_failed(1, "1 item would stay behind");
    daemon.text("bin uncordon b");
    daemon.expect("bin drain a --dry-run", "Everything fits.");
    daemon.expect("bin list", "a active 1 7/10 1/2 storage=0/50");
    daemon.run("bin remove a").assert_failed(1, "drain");
    daemon.expect("bin drain a", "the plan was started");
    daemon.expect("bin show b", "b t 1 7");
    daemon.expect("bin remove a", "Removed 1 bin.");
    daemon.expect("bin fail b", "Lost: x");
    daemon.expect("bin list", "b failed 0");
}

#[test]
fn classes_and_copies_are_kept() {
    let daemon = fleet();
    daemon.expect("class put film --resource storage=30 --copies-min 4", "for want of room: film");
    daemon.expect("class list", "film 0 0 3 4 storage=30");
    daemon.expect("class remove film", "Removed 1 class.");
    daemon.expect("class put-copy clip b --pinned", "Put 1 copy.");
    daemon.expect("class show clip", "b clip 0 0 pinned");
    daemon.text("class remove-copy clip b");
    daemon.run("class show clip").assert_failed(1, "clip");
}

#[test]
fn an_exported_pool_imports_to_the_same_and_is_solved() {
    let daemon = fleet();
    daemon.text("class put =film --size 1 --resource storage=30");
    daemon.text("class put-copy clip,short c --pinned");
    daemon.text("item place @1 --class =film --resource storage=2 --size 1");
    daemon.text("item place two --class a|b --alternative c|d --size 9 --value 5 --pinned");
    daemon.text("item place three --size 2 --ttl-seconds 900");
    let steps = [("bin", ""), ("class", ""), ("class", "-copies"), ("item", "")];
    for (pool, format) in [("csv", ""), ("json", "--json")] {
        daemon.text(&format!("pool create {pool} --resource storage --keep-copies-warm"));
        for (what, part) in steps {
            let exported = daemon.text(&format!("{what} export{part} {format}"));
            daemon.feed(&format!("{what} import{part} - --json --pool {pool}"), &exported).json();
        }
        for (listing, key) in [("bin list --copies", "bins"), ("item list", "items")] {
            let copy = daemon.json(&format!("{listing} --pool {pool}"));
            assert_eq!(copy[key], daemon.json(listing)[key], "{pool}");
        }
    }
    assert!(daemon.text("item export").contains("'@1,'=film,1,"));
    let solve = |flags: &[&str], export| {
        packd(&[&["solve", "-", "--json"], flags].concat(), &daemon.text(export)).json()
    };
    assert_eq!(solve(&[], "item export --json")["cost"], 2);
    // The class's own size makes 13 of the items' 12.
    assert_eq!(solve(&["--capacity=12"], "item export")["cost"], 2);
}

#[test]
fn a_faulty_import_names_its_line() {
    let daemon = fleet();
    let import = |what: &str, table| daemon.feed(&format!("{what} import -"), table);
    import("bin", "name,capacity\nd,5\ne,1.5\n").assert_failed(1, "line 3");
    import("bin", "name,capacity\nd,5\nd,6\n").assert_failed(1, "already on line 2");
    daemon.run("bin show d").assert_failed(1, "no bin");
    import("item", "id,size,bin\nx,9,a\ny,9,a\nz,9,b\n").assert_failed(1, "line 3:");
    assert_eq!(daemon.json("pool stats")["stats"]["items"], 2);
}

#[test]
fn a_large_import_and_listing_take_several_calls() {
    let daemon = Daemon::in_memory();
    let rows = (0..10_500).map(|id| format!("{id},{},disk-{}\n", 1 + 10 * (id / 10_499), id / 10));
    let imported =
        daemon.feed("item import - --json", &format!("id,size,bin\n{}", String::from_iter(rows)));
    imported.assert_failed(1, "line 10501:");
    assert!(imported.stdout.contains("\"index\":10499"));
    assert_eq!(daemon.text("item export").lines().count(), 1 + 10_499);
    assert_eq!(daemon.json("bin list")["bins"].as_array().unwrap().len(), 1050);
}

#[test]
fn plans_are_found_applied_confirmed_and_cancelled() {
    let daemon = Daemon::in_memory();
    daemon.text("pool update --cooldown-seconds 0 --cpu-seconds 0.5");
    daemon.expect("plan run", "No plan:");
    daemon.feed("item import - --json", "id,size,bin\nx,3,a\ny,3,b\nz,3,c\n").json();
    let propose = || daemon.json("plan run")["plan"]["id"].as_str().unwrap().to_owned();
    let discarded = propose();
    daemon.expect("plan show --all", "state proposed");
    daemon.expect(&format!("plan cancel {discarded}"), "Cancelled");
    assert_eq!(daemon.run(&format!("plan apply {discarded}")).code, Some(1));

    let plan = propose();
    daemon.expect(&format!("plan apply {plan} --confirm-moves"), "bins freed 2");
    for verb in ["confirm", "fail"] {
        let item = &daemon.json("plan moves")["items"][0];
        let [id, bin] =
            [&item["spec"]["id"], &item["moving_to"]].map(|text| text.as_str().unwrap());
        daemon.text(&format!("plan {verb}-move {id} {bin}"));
    }
    daemon.expect(&format!("plan show {plan}"), "2 (1 done, 1 dropped)");
    assert_eq!(daemon.json("pool stats")["stats"]["bins_in_use"], 2);
}
