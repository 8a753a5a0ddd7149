//! Server processes on loopback.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// The answer to an HTTP request, with its head.
pub fn get(address: &str, path: &str) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(Duration::from_secs(120)))?;
    write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n")?;
    std::io::read_to_string(stream)
}

/// An address that stays free while its server is down. The port is below those that the system
/// hands out, so that no client's socket takes it meanwhile.
pub fn lasting_address() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = std::process::id() % 100 * 200 + COUNT.fetch_add(1, Ordering::Relaxed);
        let address = format!("127.0.0.1:{}", 10_000 + offset % 20_000);
        if TcpListener::bind(&address).is_ok() {
            return address;
        }
    }
}

/// A process that can be started again, and does not outlive its owner.
pub struct Server {
    pub address: String,
    command: Command,
    child: Option<Child>,
}

impl Server {
    pub fn start(address: String, command: Command) -> Self {
        let mut server = Self { address, command, child: None };
        server.restart();
        server
    }

    /// Waits until each of these takes connections.
    pub fn await_all(servers: &[Self], patience: Duration) {
        let began = Instant::now();
        while let Some(late) = servers.iter().find(|own| TcpStream::connect(&own.address).is_err())
        {
            assert!(began.elapsed() < patience, "{:?} did not start", late.command.get_program());
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        let program = self.command.get_program().to_owned();
        let child = self.command.stdin(Stdio::null()).spawn();
        self.child = Some(child.unwrap_or_else(|error| panic!("cannot run {program:?}: {error}")));
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Sends a signal such as `STOP`.
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.child.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// Waits for the process to end by itself, and says whether it succeeded.
    pub fn wait(&mut self) -> bool {
        self.child.take().unwrap().wait().unwrap().success()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.as_mut().is_none_or(|child| child.try_wait().unwrap().is_some())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
