//! Who a client is, and what it may do.

mod certificate;
mod credentials;
mod pem;
mod revocation;
mod rights;
mod tls;

pub use self::certificate::CertificateInfo;
pub use self::credentials::{Credentials, new_token};
pub use self::pem::CredentialError;
pub use self::rights::{Forbidden, Owners, Peer, Proof};
pub use self::tls::{Chain, Tls, client_config};
