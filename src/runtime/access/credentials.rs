//! The secrets that a file names. They are read apart from it, since most who may read the file
//! may not read them.

use super::peer::Proof;
use super::pem::CredentialError;
use super::tls::Tls;
use super::tokens::{self, Tokens};
use crate::config::ServiceSettings;

/// What clients' proofs are checked against.
#[derive(Default)]
pub struct Credentials {
    pub tokens: Tokens,
    pub tls: Option<Tls>,
}

impl Credentials {
    /// Reads every file that `settings` name. Without `web.token_file`, `demo_token` stands for its token.
    pub fn read(
        settings: &ServiceSettings,
        demo_token: Option<String>,
    ) -> Result<Self, CredentialError> {
        let policy = &settings.policy;
        let mut tokens = Tokens::default();
        for role in [&policy.web].into_iter().chain(&policy.roles) {
            let Some(path) = &role.token_file else { continue };
            let (key, proof) = match &role.name {
                Some(name) => {
                    (format!("the token_file of role {name}"), Proof::Role(role.key.clone()))
                }
                None => ("web.token_file".into(), Proof::WebToken),
            };
            tokens::read(path)
                .and_then(|token| tokens.add(token, proof))
                .map_err(CredentialError::of(&key, path))?;
        }
        if let Some(token) = demo_token.filter(|_| policy.web.token_file.is_none()) {
            // It is random, so no other is the same.
            let _ = tokens.add(token, Proof::WebToken);
        }
        Ok(Self { tokens, tls: settings.tls.as_ref().map(Tls::read).transpose()? })
    }

    /// What someone should do about the certificates before they stop working.
    pub fn warnings(&self) -> Vec<String> {
        self.tls.as_ref().map(Tls::warnings).unwrap_or_default()
    }
}
