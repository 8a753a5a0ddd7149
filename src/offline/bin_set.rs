//! A set of bins that can be changed, and drawn from at random, in constant time.

const ABSENT: u32 = u32::MAX;

#[derive(Clone, Default)]
pub(super) struct BinSet {
    members: Vec<u32>,
    positions: Vec<u32>,
}

impl BinSet {
    pub fn set(&mut self, bin: u32, is_member: bool) {
        if self.positions.len() <= bin as usize {
            self.positions.resize(bin as usize + 1, ABSENT);
        }
        let position = self.positions[bin as usize];
        if is_member && position == ABSENT {
            self.positions[bin as usize] = self.members.len() as u32;
            self.members.push(bin);
        } else if !is_member && position != ABSENT {
            self.members.swap_remove(position as usize);
            self.positions[bin as usize] = ABSENT;
            if let Some(&moved) = self.members.get(position as usize) {
                self.positions[moved as usize] = position;
            }
        }
    }
}

impl std::ops::Deref for BinSet {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.members
    }
}
