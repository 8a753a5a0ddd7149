//! A plain file server on loopback, and a plain HTTP client.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

/// Sees each request's path before it is served. It may give a whole response to send instead.
type Hook = Arc<dyn Fn(&str) -> Option<String> + Send + Sync>;

/// Serves a folder with byte ranges, to any origin, until it is dropped.
pub struct FileServer {
    pub address: String,
    shared: Arc<Shared>,
    accepting: Option<JoinHandle<()>>,
}

struct Shared {
    folder: PathBuf,
    requests: Mutex<Vec<String>>,
    hook: Mutex<Option<Hook>>,
    stopped: AtomicBool,
}

impl FileServer {
    pub fn start(folder: &Path) -> Self {
        let listener = TcpListener::bind(crate::lasting_address()).unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let (requests, hook, stopped) = Default::default();
        let shared = Arc::new(Shared { folder: folder.to_owned(), requests, hook, stopped });
        let own = Arc::clone(&shared);
        let accepting = std::thread::spawn(move || {
            let streams = listener.incoming().flatten();
            for stream in streams.take_while(|_| !own.stopped.load(Ordering::SeqCst)) {
                let own = Arc::clone(&own);
                std::thread::spawn(move || own.serve(&stream));
            }
        });
        Self { address, shared, accepting: Some(accepting) }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The requests since the last call, each like `GET /path` or `GET /path bytes=0-9`.
    pub fn take_requests(&self) -> Vec<String> {
        std::mem::take(&mut self.shared.requests.lock().unwrap())
    }

    pub fn before_each(&self, hook: impl Fn(&str) -> Option<String> + Send + Sync + 'static) {
        *self.shared.hook.lock().unwrap() = Some(Arc::new(hook));
    }

    pub fn stop(&mut self) {
        if let Some(accepting) = self.accepting.take() {
            self.shared.stopped.store(true, Ordering::SeqCst);
            let _ = TcpStream::connect(&self.address);
            let _ = accepting.join();
        }
    }
}

impl Drop for FileServer {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    fn serve(&self, mut stream: &TcpStream) -> Option<()> {
        let (line, headers) = read_head(&mut BufReader::new(stream))?;
        let (method, rest) = line.split_once(' ')?;
        let (path, range) = (rest.split([' ', '?']).next()?, headers.get("range"));
        let noted = format!("{method} {path} {}", range.map_or("", String::as_str));
        self.requests.lock().unwrap().push(noted.trim_end().to_owned());
        let hook = self.hook.lock().unwrap().clone();
        if let Some(response) = hook.and_then(|hook| hook(path)) {
            return stream.write_all(response.as_bytes()).ok();
        }
        let file = std::fs::read(self.folder.join(path.trim_start_matches('/')));
        let (status, body) = match (&file, range) {
            _ if method == "OPTIONS" => ("200 OK".to_owned(), &[][..]),
            (Err(_), _) => ("404 Not Found".to_owned(), &[][..]),
            (Ok(file), None) => ("200 OK".to_owned(), &file[..]),
            (Ok(file), Some(range)) => {
                let (first, last) = range.strip_prefix("bytes=")?.split_once('-')?;
                let (first, total) = (first.parse().ok()?, file.len());
                let last = last.parse().unwrap_or(usize::MAX).min(total - 1);
                let status = format!("206 Part\r\nContent-Range: bytes {first}-{last}/{total}");
                (status, file.get(first..=last)?)
            }
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\nAccept-Ranges: bytes\r\n\
             Access-Control-Allow-Origin: *\r\nAccess-Control-Allow-Headers: *\r\n\r\n",
            body.len()
        );
        stream
            .write_all(&[head.as_bytes(), if method == "HEAD" { &[] } else { body }].concat())
            .ok()
    }
}

/// The first line, and the headers by their names in lower case.
fn read_head(reader: &mut impl BufRead) -> Option<(String, HashMap<String, String>)> {
    let mut lines = reader.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let header = |line: String| {
        line.split_once(':').map(|(name, value)| (name.to_lowercase(), value.trim().to_owned()))
    };
    Some((lines.next()?, lines.filter_map(header).collect()))
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// By their names in lower case.
    pub headers: HashMap<String, String>,
    pub body: String,
}

impl Reply {
    /// Sends `line`, such as `GET /path`, exactly as it is given.
    pub fn to(address: &str, line: &str, headers: &[&str]) -> Self {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let request = format!("{line} HTTP/1.0\r\nHost: {address}\r\n{headers}\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let (mut reader, mut body) = (BufReader::new(stream), Vec::new());
        let (line, headers) = read_head(&mut reader).unwrap();
        reader.read_to_end(&mut body).unwrap();
        let body = String::from_utf8_lossy(&body).into_owned();
        Self { status: line[9..12].parse().unwrap(), headers, body }
    }

    /// Where a redirect leads.
    #[track_caller]
    pub fn location(&self) -> &str {
        assert_eq!(self.status, 302, "{self:?}");
        &self.headers["location"]
    }
}
