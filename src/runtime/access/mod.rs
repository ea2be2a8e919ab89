//! Who a client is, and what it may do.

mod certificate;
mod credentials;
mod peer;
pub mod pem;
mod rights;
mod tls;
mod tokens;

pub use self::certificate::CertificateInfo;
pub use self::credentials::Credentials;
pub use self::peer::{Peer, Proof};
pub use self::pem::CredentialError;
pub use self::rights::{Forbidden, Owners};
pub use self::tls::{Chain, Tls, client_config};
pub use self::tokens::new_token;
