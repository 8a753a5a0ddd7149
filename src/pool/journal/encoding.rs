//! Records are encoded with postcard, which goes by position and has no field names.

use serde::{Deserialize, Serialize};

use crate::pool::types::PoolError;

/// Appends a record.
#[inline]
pub fn encode(record: &impl Serialize, bytes: &mut Vec<u8>) {
    postcard::serialize_with_flavor(record, Append(bytes)).expect("a Vec takes any record");
}

/// Reads the first record, and steps past it.
#[inline]
pub fn take<'a, R: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<R, PoolError> {
    let (record, rest) = postcard::take_from_bytes(bytes).map_err(unreadable)?;
    *bytes = rest;
    Ok(record)
}

pub fn unreadable(fault: impl ToString) -> PoolError {
    PoolError::Invalid(fault.to_string())
}

/// Postcard's own output to a `Vec` either starts a new one or copies byte by byte.
struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match bytes {
            // Most numbers are one byte, which is not worth a call to copy.
            &[byte] => self.0.push(byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
