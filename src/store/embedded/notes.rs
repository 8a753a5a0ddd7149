//! What is noted under a pool's name, beside its logs. A packd that knows no notes leaves them be.

use redb::{ReadTransaction, ReadableTable, TableDefinition, TableError, Value, WriteTransaction};

use crate::store::StoreError;

pub(super) type Notes<V> = TableDefinition<'static, &'static str, V>;

/// The fingerprint of the declaration that was applied last.
pub(super) const DECLARED: Notes<String> = TableDefinition::new("declared");
/// The last revision of a pool that was deleted, until its name is used again.
pub(super) const DELETED: Notes<u64> = TableDefinition::new("deleted");

pub(super) fn get<V: for<'a> Value<SelfType<'a> = V>>(
    transaction: &ReadTransaction,
    notes: Notes<V>,
    pool: &str,
) -> Result<Option<V>, StoreError> {
    match transaction.open_table(notes) {
        Err(TableError::TableDoesNotExist(_)) => Ok(None),
        table => Ok(table?.get(pool)?.map(|note| note.value())),
    }
}

pub(super) fn set<V: for<'a> Value<SelfType<'a> = V>>(
    transaction: &WriteTransaction,
    notes: Notes<V>,
    pool: &str,
    note: Option<V>,
) -> Result<(), StoreError> {
    let mut table = transaction.open_table(notes)?;
    match note {
        Some(note) => table.insert(pool, note)?,
        None => table.remove(pool)?,
    };
    Ok(())
}
