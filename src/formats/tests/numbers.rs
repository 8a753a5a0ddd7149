use super::*;

#[test]
fn decimals_parse_and_print_exactly() {
    for (text, shown) in [
        ("0", "0"),
        ("-0.0", "0"),
        ("+.50", "0.5"),
        ("12.", "12"),
        ("1.2E+3", "1200"),
        ("25e-4", "0.0025"),
        ("1_000", "1000"),
        ("475.00000000000006", "475.00000000000006"),
        ("18446744073709551616", "18446744073709551616"),
    ] {
        let number: Decimal = text.parse().unwrap();
        assert_eq!(number.to_string(), shown);
        assert_eq!(serde_json::to_string(&number).unwrap(), shown);
    }
    for text in ["", ".", "e5", "1e", "NaN", "inf", "-1", "1,5", "1.2.3", "1 2", "1e99", "2²"] {
        assert!(text.parse::<Decimal>().is_err(), "{text}");
    }
}

#[test]
fn a_number_with_two_readings_needs_evidence_or_an_option() {
    assert_eq!(events("id,size\na,1.250\n"), "+a::1.25");
    assert_eq!(events("id;size\na;0,5\nb;1,250\n"), "+a::0.5 +b::1.25");
    assert_refused("id;size\na;1.250\n", 2, "may be 1.25 or 1250");
    assert_refused("id,size\na,\"1,250\"\n", 2, "--decimal-mark");
    assert_refused("id\tsize\na\t1.250\nb\t0,5\n", 3, "line 2 is ambiguous");
    let options = ReadOptions { decimal_mark: Some(DecimalMark::Comma), ..Default::default() };
    assert_eq!(events_with("id;size\na;1.250\n", &options).unwrap(), "+a::1250");
}

fn scaled(sizes: &str, bin: &str) -> Result<(Vec<u64>, u64, usize), ReadError> {
    let file = read_instances(source(sizes), &ReadOptions::default(), &capacity(bin))?;
    let instance = &file.instances[0].instance;
    let sizes = instance.groups().iter().map(|group| group.demand.size).collect();
    Ok((sizes, instance.bin_types()[0].shape.capacity, file.notes.len()))
}

#[test]
fn scaling_is_exact_while_it_fits() {
    assert_eq!(scaled("size\n0.1\n0.25\n3.0", "4").unwrap(), (vec![10, 25, 300], 400, 0));
    let noisy = "size\n475.00000000000006";
    let exact = (vec![47_500_000_000_000_006], 10_u64.pow(17), 0);
    assert_eq!(scaled(noisy, "1000").unwrap(), exact);
    assert_eq!(scaled(noisy, "1000000").unwrap(), (vec![475], 1_000_000, 1));
    let error = scaled("size\n1e-10\n1e15", "1").unwrap_err();
    assert!(error.to_string().contains("line 3: size 1000000000000000 is too large"), "{error}");
}

#[test]
fn fractions_are_read_as_people_type_them_and_shown_so() {
    for text in ["23 3/4", "23-3/4", "23 - 6/8", "23¾", "23 ¾", "23 3⁄4 in", "23 3/4\"", "23 3/4''"]
    {
        let number: Decimal = text.parse().unwrap();
        assert_eq!(number.to_string(), "23 3/4", "{text}");
        assert_eq!(serde_json::to_string(&number).unwrap(), "23.75");
    }
    for text in ["1/0", "233/4", "1/2/3", "-1/2", "1.5/2", "1 1 1/2", "/2", "1/3"] {
        assert!(text.parse::<Decimal>().is_err(), "{text}");
    }
    let text = "id;size\na;1' 11 3/4\"\nb;8 ft\nc;1/64\nd;0,5\ne;2'-½\"";
    assert_eq!(events(text), "+a::23 3/4 +b::96 +c::1/64 +d::1/2 +e::24 1/2");
    assert_eq!(events("id,size\na,0.75\nb,0.5\nc,1/8"), "+a::0.75 +b::0.5 +c::0.125");
    assert_refused("id,size\na,33 1/3", 2, "no exact decimal form");
}

#[test]
fn a_column_has_one_unit() {
    assert_eq!(events("id,size (mm)\na,600 mm\nb,2.5mm\nc,7"), "+a::600 +b::2.5 +c::7");
    assert_refused("id,size\na,600 mm\nb,60 cm", 3, "not in the unit of its column (mm)");
    assert_refused("id,size (GB)\na,512 MB", 2, "(GB)");
}
