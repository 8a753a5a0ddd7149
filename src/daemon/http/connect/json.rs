//! Between protobuf's JSON and its bytes, for any call, by the descriptors of the API.

use std::sync::LazyLock;

use axum::body::Bytes;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MethodDescriptor};

use crate::daemon::base::Error;
use crate::proto::FILE_DESCRIPTOR_SET;

/// A larger message is translated on another thread, so that it delays no other call.
const INLINE_BYTES_MAX: usize = 32 << 10;
/// `{},` takes three bytes of a request and about a hundred in memory, so the limit on a request's
/// size is not enough. This is several for each entry of the longest list that a call takes.
const OBJECTS_MAX: usize = 500_000;

#[derive(Clone)]
pub(super) struct Translator(MethodDescriptor);

impl Translator {
    pub fn of(path: &str) -> Result<Self, Error> {
        static API: LazyLock<Option<DescriptorPool>> =
            LazyLock::new(|| DescriptorPool::decode(FILE_DESCRIPTOR_SET).ok());
        let find = || {
            let (service, name) = path.strip_prefix('/')?.split_once('/')?;
            API.as_ref()?
                .get_service_by_name(service)?
                .methods()
                .find(|method| method.name() == name)
        };
        find().map(Self).ok_or_else(|| Error::internal(format!("{path} has no descriptor")))
    }

    /// A field that the request's type does not have is an error, since it is most likely misspelt.
    pub async fn read_request(&self, text: Bytes) -> Result<Bytes, Error> {
        let kind = self.0.input();
        translate(text, move |text| {
            if count_objects(text) > OBJECTS_MAX {
                return Err(Error::invalid_argument(format!(
                    "the request has more than {OBJECTS_MAX} objects"
                )));
            }
            let mut reader =
                serde_json::Deserializer::from_slice(if text.is_empty() { b"{}" } else { text });
            let message = DynamicMessage::deserialize(kind.clone(), &mut reader);
            let message = message.and_then(|message| reader.end().map(|()| message));
            message.map(|message| message.encode_to_vec()).map_err(|error| {
                // The cause may quote a value of any length.
                let cause = error.to_string();
                let cause = &cause[..cause.floor_char_boundary(300)];
                Error::invalid_argument(format!("the request is not a {}: {cause}", kind.name()))
            })
        })
        .await
    }

    pub async fn write_response(&self, message: Bytes) -> Result<Bytes, Error> {
        let kind = self.0.output();
        translate(message, move |message| {
            let message = DynamicMessage::decode(kind, message);
            let message = message.map_err(|error| Error::internal(error.to_string()))?;
            serde_json::to_vec(&message).map_err(|error| Error::internal(error.to_string()))
        })
        .await
    }
}

async fn translate(
    input: Bytes,
    work: impl FnOnce(&[u8]) -> Result<Vec<u8>, Error> + Send + 'static,
) -> Result<Bytes, Error> {
    let output = match input.len() {
        0..=INLINE_BYTES_MAX => work(&input),
        _ => tokio::task::spawn_blocking(move || work(&input)).await?,
    };
    output.map(Bytes::from)
}

fn count_objects(text: &[u8]) -> usize {
    let (mut bytes, mut in_string, mut count) = (text.iter(), false, 0);
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => in_string = !in_string,
            b'{' if !in_string => count += 1,
            _ => {}
        }
    }
    count
}
