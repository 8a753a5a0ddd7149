//! The daemon's side of TLS.

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use tokio_rustls::rustls::{self, RootCertStore, ServerConfig};
use tokio_util::sync::CancellationToken;

use super::{File, Protocol};
use crate::daemon::base::config::AccessConfig;

const USABLE_KEYS: &str = "packd cannot use this key. It takes ECDSA on P-256 or P-384, Ed25519, \
    and RSA of 2048 to 4096 bits; it does not take P-521, Ed448 or keys restricted to RSA-PSS";

#[derive(PartialEq)]
pub(crate) struct Files {
    pub certificate: File,
    pub key: File,
    pub client_ca: Option<File>,
}

impl Files {
    pub(super) fn read(settings: &AccessConfig) -> Result<Option<Self>, String> {
        let (Some(certificate), Some(key)) = (&settings.tls_cert, &settings.tls_key) else {
            return Ok(None);
        };
        Ok(Some(Self {
            certificate: File::read(certificate)?,
            key: File::read(key)?,
            client_ca: settings.tls_client_ca.as_deref().map(File::read).transpose()?,
        }))
    }
}

pub(crate) struct Tls {
    pub files: Files,
    config: ServerConfig,
    /// Ends the connections that were checked against authorities which have since changed.
    pub(super) distrusted: CancellationToken,
}

impl Tls {
    pub(super) fn new(files: Files, old: Option<&Self>) -> Result<Self, String> {
        let provider = provider();
        let verifier = match &files.client_ca {
            Some(file) => client_verifier(file, &provider)?,
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let chain = certificates(&files.certificate)?;
        // The parser's own message may quote the file.
        let key = PrivateKeyDer::from_pem_slice(pem(&files.key))
            .map_err(|_| files.key.fault("it holds no unencrypted private key in PEM form"))?;
        provider
            .key_provider
            .load_private_key(key.clone_key())
            .map_err(|_| files.key.fault(USABLE_KEYS))?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|config| {
                config.with_client_cert_verifier(verifier).with_single_cert(chain, key)
            })
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => {
                    let certificate = files.certificate.path.display();
                    files.key.fault(format!("it does not go with the certificate {certificate}"))
                }
                _ => files.certificate.fault(format!("the certificate cannot be used: {error}")),
            })?;
        if files.client_ca.is_some() {
            // A resumed session skips the check of the client's certificate, which may have expired.
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
        }
        let same_trust = old.filter(|old| old.files.client_ca == files.client_ca);
        let distrusted = same_trust.map(|old| old.distrusted.clone()).unwrap_or_default();
        Ok(Self { files, config, distrusted })
    }

    pub(super) fn give_way_to(&self, new: &Self) {
        if self.files.client_ca != new.files.client_ca {
            self.distrusted.cancel();
        }
    }

    pub(super) fn acceptor(&self, protocol: Protocol) -> TlsAcceptor {
        let mut config = self.config.clone();
        config.alpn_protocols = match protocol {
            Protocol::Grpc => vec![b"h2".to_vec()],
            Protocol::Http => vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()],
        };
        Arc::new(config).into()
    }
}

/// A handshake without a certificate succeeds, so that probes work. Each request is then checked.
fn client_verifier(
    file: &File,
    provider: &Arc<CryptoProvider>,
) -> Result<Arc<dyn ClientCertVerifier>, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(file)? {
        roots.add(certificate).map_err(|error| file.fault(error))?;
    }
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(provider));
    verifier.allow_unauthenticated().build().map_err(|error| file.fault(error))
}

pub(crate) fn provider() -> Arc<CryptoProvider> {
    // It is deprecated for having no post-quantum key exchange; the other provider needs cmake on
    // some platforms.
    #[allow(deprecated)]
    Arc::new(ring::default_provider())
}

pub(crate) fn certificates(file: &File) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem(file)).collect();
    let all = all.ok().filter(|all| !all.is_empty());
    all.ok_or_else(|| file.fault("it holds no certificate in PEM form, or a damaged one"))
}

fn pem(file: &File) -> &[u8] {
    file.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&file.bytes)
}
