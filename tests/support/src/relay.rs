//! A network link on loopback that a test can cut.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Requests,
    Replies,
}

/// Passes TCP connections on to a target. It can hold bytes back and deliver them later, even those
/// of a sender that has hung up meanwhile, as a network does that heals.
pub struct Relay {
    pub address: String,
    gate: Arc<Gate>,
}

#[derive(Default)]
struct Gate {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    held: Vec<Direction>,
    is_dropped: bool,
}

impl Relay {
    pub fn to(target: &str) -> Self {
        let (listener, target) = (TcpListener::bind("127.0.0.1:0").unwrap(), target.to_owned());
        let (address, gate) = (listener.local_addr().unwrap().to_string(), Arc::<Gate>::default());
        let relay = Self { address, gate: Arc::clone(&gate) };
        thread::spawn(move || {
            let callers = listener.incoming().flatten();
            for near in callers.take_while(|_| !gate.state.lock().unwrap().is_dropped) {
                let Ok(far) = TcpStream::connect(&target) else { continue };
                gate.pass(Direction::Requests, &near, &far);
                gate.pass(Direction::Replies, &far, &near);
            }
        });
        relay
    }

    /// Holds back these directions, on old and new connections, and delivers the others.
    pub fn hold(&self, directions: &[Direction]) {
        self.gate.state.lock().unwrap().held = directions.to_vec();
        self.gate.changed.notify_all();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.gate.state.lock().unwrap().is_dropped = true;
        self.hold(&[]);
        // This wakes the listener.
        let _ = TcpStream::connect(&self.address);
    }
}

impl Gate {
    fn pass(self: &Arc<Self>, direction: Direction, from: &TcpStream, to: &TcpStream) {
        let (gate, mut buffer) = (Arc::clone(self), vec![0; 64 << 10]);
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        let _ = to.set_nodelay(true);
        thread::spawn(move || {
            loop {
                let length = from.read(&mut buffer).unwrap_or(0);
                let is_held = |state: &mut State| state.held.contains(&direction);
                drop(gate.changed.wait_while(gate.state.lock().unwrap(), is_held));
                if length == 0 || to.write_all(&buffer[..length]).is_err() {
                    let _ = to.shutdown(Shutdown::Write);
                    return;
                }
            }
        });
    }
}
