#![no_main]

// Taken by its path, which spares the fuzzer a build of the whole daemon.
#[path = "../../../src/backup/file.rs"]
mod backup;

/// The formats that the reader is to accept. All have the same frames.
mod store {
    pub const FORMAT_FIRST: u32 = 1;
    pub const FORMAT: u32 = 2;
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = backup::read(bytes);
    // A fuzzer cannot guess checksums, so the input also serves as a list of frames to write.
    let (mut writer, mut file) = backup::Writer::start(store::FORMAT);
    for part in bytes.split(|&byte| byte == 0) {
        file.extend(match part.strip_prefix(b"P").map(String::from_utf8_lossy) {
            Some(name) => writer.pool(&name),
            None => writer.chunk(part),
        });
    }
    file.extend(writer.end());
    if let Ok(pools) = backup::read(&file[..]) {
        let frames: usize = pools.iter().map(|pool| 1 + pool.chunks.len()).sum();
        assert_eq!(frames, bytes.split(|&byte| byte == 0).count());
    }
});
