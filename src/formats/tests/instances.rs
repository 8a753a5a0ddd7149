use super::*;
use crate::model::{Demand, Instance};

/// An instance as `name capacity/slots/resources $cost xlimit | class+setup:size/resources*count`.
fn describe(instance: &Instance) -> String {
    let resources = instance.resources().len();
    let demand = |demand: &Demand| {
        let amounts = demand.resources.amounts()[..resources].iter().map(|n| format!("/{n}"));
        format!("{}{}", demand.size, amounts.collect::<String>())
    };
    let mut words = Vec::new();
    for bin in instance.bin_types() {
        let limits = Demand { size: bin.shape.capacity, resources: bin.shape.resources };
        words.push(format!("{} {} ${}", bin.name, demand(&limits), bin.cost));
        words.extend(bin.shape.class_slots.map(|slots| format!("c{slots}")));
        words.extend(bin.limit.map(|limit| format!("x{limit}")));
    }
    words.push("|".to_owned());
    for group in instance.groups() {
        let class = group.class.map(|class| &instance.classes()[class]);
        let class = class.map(|class| format!("{}+{}:", class.name, demand(&class.demand)));
        words.push(format!(
            "{}{}*{}",
            class.unwrap_or_default(),
            demand(&group.demand),
            group.count
        ));
        words.extend(group.value.map(|value| format!("v{value}")));
    }
    words.join(" ")
}

fn read(text: &str, format: Option<Format>, bins: &BinOptions) -> Result<String, ReadError> {
    let file = read_instances(source(text), &ReadOptions { format, ..Default::default() }, bins)?;
    Ok(file.instances.iter().map(|read| describe(&read.instance)).collect::<Vec<_>>().join("; "))
}

#[test]
fn benchmark_layouts_are_detected() {
    for (text, format, expected) in [
        ("3\r\n10\r\n4\r\n4\r\n5", Format::Bpplib, "default 10 $1 | 4*2 5*1"),
        ("1\n10\n4\n", Format::Bpplib, "default 10 $1 | 4*1"),
        ("2 10\n4 5\n", Format::Bpplib, "default 10 $1 | 4*1 5*1"),
        ("2\n10\n4\t7\n5\t1\n", Format::Bpplib, "default 10 $1 | 4*7 5*1"),
        ("2 2 10 1\n4 0\n5 1\n", Format::Ccbp, "default 10 $1 c1 | 0+0:4*1 1+0:5*1"),
        (
            "2\n a \n 10.0 1 1\n2.5\n b\n9 1 1\n3",
            Format::Orlib,
            "default 100 $1 | 25*1; default 9 $1 | 3*1",
        ),
        ("3 2 10 4\n0 1 2\n0 2 1\n3\n3\n5\n", Format::Setups, "default 10 $4 | 0+1:3*2 1+2:5*1"),
        ("2\n10 20\n2\n1 2 3\n0 5 1\n", Format::Vector, "default 10/20 $1 | 1/2*3 0/5*1"),
        ("1\n10\n1\n4 3\n", Format::Vector, "default 10 $1 | 4*3"),
    ] {
        for format in [None, Some(format)] {
            assert_eq!(read(text, format, &BinOptions::default()).unwrap(), expected);
        }
    }
    let knapsack = "2 10\n7 4\n8 5\n1 0\n";
    assert_refused(knapsack, 2, "--format knapsack");
    let read = read(knapsack, Some(Format::Knapsack), &capacity("6"));
    assert_eq!(read.unwrap(), "default 6 $1 | 4*1 v7 5*1 v8");
}

#[test]
fn a_wrong_count_is_an_error_and_allocates_nothing() {
    assert_refused("18446744073709551615\n10\n4\n", 3, "but 1 sizes follow");
    assert_refused("1\n10\n4\n5\n", 4, "but 2 sizes follow");
    assert_refused("999999999999 999999999999 10 2\n4 0\n", 2, "ends where a size should be");
    assert_refused("9 999999999999 10 1\n0 1 9\n", 2, "ends where a setup cost should be");
    assert_refused("1 1 10 2\n4 0\n5 0\n", 3, "more than the counts");
    assert_refused("999999999999\na\n10 1 1\n4\n", 4, "ends where the name");
}

#[test]
fn tables_give_counts_values_resources_and_class_demands() {
    let text = "class,size,count,value,ram,class_size,class_ram\n\
                x,1,1000000000,2.5,0.5,3,1\nx,2,,,,,\n,2,0,,,,\n,3,,,4,,\n";
    let bins = BinOptions { resources: vec!["ram=8".parse().unwrap()], ..capacity("10") };
    let expected = "default 10/80 $1 | x+3/10:1/5*1000000000 v25 x+3/10:2/0*1 3/40*1";
    assert_eq!(read(text, None, &bins).unwrap(), expected);
}

#[test]
fn bin_types_come_from_json_options_or_a_table() {
    let expected = "small 10/4 $10 c2 large 20/8 $15 c3 x1 | 5/1*1";
    let json = r#"{"classes": 2, "items": [{"size": 5, "resources": {"ram": 1}}], "bin_types": [
        {"name": "small", "capacity": 10, "resources": {"ram": 4}, "limit": null},
        {"name": "large", "capacity": 20, "ram": 8, "classes": 3, "cost": 1.5, "limit": 1}]}"#;
    assert_eq!(read(json, None, &BinOptions::default()).unwrap(), expected);

    let resources = vec!["ram=4".parse().unwrap()];
    let common = BinOptions { class_slots: Some(2), resources, ..capacity("10") };
    let types = ["name=small", "name=large,capacity=20,ram=8,classes=3,cost=1.5,limit=1"];
    let bin_types = types.map(|text| text.parse().unwrap()).to_vec();
    let mut from_table = common.clone();
    let table = "name,capacity,ram,classes,cost,limit\nsmall\nlarge,20,8,3,1.5,1\n";
    from_table.read_bin_types(source(table), &ReadOptions::default()).unwrap();
    for bins in [BinOptions { bin_types, ..common }, from_table] {
        assert_eq!(read("size,ram\n5,1\n", None, &bins).unwrap(), expected);
    }
}

#[test]
fn inconsistent_instances_are_refused() {
    let limited = BinOptions { resources: vec!["ram=8".parse().unwrap()], ..capacity("9") };
    for (text, bins, cause) in [
        ("size\n1\n", &BinOptions::default(), "give --capacity"),
        ("size\n1\n", &limited, "no column is called that"),
        ("id,size\na,1\na,2\n", &capacity("9"), "line 3: id \"a\" is already on line 2"),
        ("class,size,class_size\nx,1,1\nx,1,2\n", &capacity("9"), "another demand on line 2"),
        ("size,count\n1,1.5\n", &capacity("9"), "not a whole number"),
        ("op,id,size\nrelease,a,\n", &capacity("9"), "packd replay"),
        ("\n\n", &capacity("9"), "the file is empty"),
        ("PK\u{3}\u{4}abc", &capacity("9"), "save the table as CSV"),
    ] {
        let error = read(text, None, bins).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
