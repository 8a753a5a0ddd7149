//! A small file system that a test can fill.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

/// A tmpfs in a mount namespace of its own, so it needs no root and goes when the test does.
pub struct Volume {
    pub path: PathBuf,
    holder: Child,
    _mount_point: TempDir,
}

impl Volume {
    pub fn new(mebibytes: usize) -> Self {
        let mount_point = TempDir::new().unwrap();
        let script = format!("mount -t tmpfs -o size={mebibytes}m none \"$0\" && echo && read end");
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(mount_point.path());
        let mut holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let is_mounted = BufReader::new(holder.stdout.take().unwrap()).lines().next().is_some();
        assert!(is_mounted, "cannot mount a tmpfs");
        let path = format!("/proc/{}/root{}", holder.id(), mount_point.path().display());
        Self { path: path.into(), holder, _mount_point: mount_point }
    }

    /// Takes every free byte, as another program might.
    pub fn fill(&self) {
        let file = std::fs::File::options().create(true).append(true).open(self.path.join("fill"));
        std::io::copy(&mut std::io::repeat(1), &mut file.unwrap()).unwrap_err();
    }

    /// Gives back what `fill` took.
    pub fn free(&self) {
        std::fs::remove_file(self.path.join("fill")).unwrap();
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.holder.wait();
    }
}
