use super::*;

fn fault(toml: &str) -> String {
    Config::from_toml(toml).unwrap_err().to_string()
}

#[test]
fn a_fault_names_its_line() {
    for (toml, line, words) in [
        ("memory = true\nlisten_on = 'x'", 2, "unknown field `listen_on`"),
        ("[log]\n\nformat = 'xml'", 3, "unknown variant `xml`"),
        ("[pools.a]\ncapacity = 5\n[pools.a.reoptimize]\nperiod = 3", 4, "unknown field `period`"),
        ("[pools.a]\ncapacity = -5", 2, "-5"),
        ("\n\n[pools.a]\ncapacity = 0", 3, "the capacity is 0"),
        (
            "\n[pools.a]\ncatalogue = [{ class = 'x', resources = { disk = 1 } }]",
            2,
            "unknown resource",
        ),
    ] {
        let fault = fault(toml);
        assert!(fault.contains(&format!("line {line},")) && fault.contains(words), "{fault}");
    }
    assert!(fault("memory = true\ndata_dir = 'x'").contains("exclude"));
    assert!(fault("[pools.'a/b']").contains("pool name"));
}

#[test]
fn a_file_saved_by_windows_reads_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let (path, text) = (folder.path().join("packd.toml"), "\u{feff}# é\r\ndata_dir = 'data'\r\n");
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(Config::from_file(&path).unwrap().data_dir, Some(folder.path().join("data")));
    }
    std::fs::write(&path, b"\n# \xe9\n").unwrap();
    assert!(Config::from_file(&path).unwrap_err().to_string().contains("line 2 is not UTF-8"));
}

/// The example's commented-out lines claim to be the defaults.
#[tokio::test]
async fn the_example_runs_and_shows_the_real_defaults() {
    let example = include_str!("../../../config/packd.toml");
    let uncommented = example.lines().map(|line| {
        let setting =
            line.strip_prefix("# ").and_then(|rest| Some((rest, rest.split_once(" = ")?.0)));
        setting
            .filter(|(_, key)| !key.contains(' ') && *key != "data_dir")
            .map_or(line, |(rest, _)| rest)
    });
    let read = |text: &str| format!("{:?}", Config::from_toml(text).unwrap());
    assert_eq!(read(&uncommented.collect::<Vec<_>>().join("\n")), read(example));

    let rig = Rig::new(example).await;
    let class =
        rig.call(GetClassRequest { pool: "video".to_owned(), class_id: "metropolis".to_owned() });
    assert_eq!(class.await.entry.unwrap().copies.len(), 2);
    let before = rig.call(ListPoolsRequest {}).await.pools[1].stats.unwrap().revision;
    let after =
        rig.restart().await.call(ListPoolsRequest {}).await.pools[1].stats.unwrap().revision;
    assert_eq!(before, after, "applying the same config again changed the pool");
}

#[tokio::test]
async fn the_default_pool_keeps_its_stored_shape_unless_told_otherwise() {
    let store = FakeStore::default();
    let shape_after = async |capacity, classes| {
        let mut config = on_loopback("");
        (config.default_pool.capacity, config.default_pool.classes) = (capacity, classes);
        let daemon = Daemon::start_on(config, Arc::new(store.clone()), None).await.unwrap();
        let shape = daemon.service.pool("").unwrap().published().config.bin_types[0].shape;
        daemon.shutdown().await;
        (shape.capacity, shape.class_slots)
    };
    assert_eq!(shape_after(Some(30), None).await, (30, None));
    assert_eq!(shape_after(None, None).await, (30, None));
    assert_eq!(shape_after(None, Some(4)).await, (30, Some(4)));
}

#[test]
fn the_configs_for_kubernetes_are_valid_and_protected() {
    for (text, is_cluster) in [
        (include_str!("../../../deploy/kubernetes/packd.toml"), false),
        (include_str!("../../../deploy/kubernetes-cluster/packd.toml"), true),
    ] {
        let config = Config::from_toml(text).unwrap();
        assert!(config.access.tls_cert.is_some() && config.access.tokens.is_some());
        assert_eq!(config.cluster.is_on(), is_cluster);
    }
}
