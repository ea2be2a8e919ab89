//! The service's ports, each with a thread of its own that runs until the process ends.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use tokio::sync::mpsc;
use tracing::info;

use crate::config::ServiceSettings;
use crate::runtime::Controller;
use crate::runtime::sockets::{self, ListenError};
use crate::runtime::threads::runtime;
use crate::storage::history::Location;
use crate::{modbus, web};

/// Where a service listens.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    /// For Modbus.
    pub modbus: SocketAddr,
    /// For HTTP.
    pub web: Option<SocketAddr>,
}

pub struct Listeners {
    modbus: TcpListener,
    secure: Option<TcpListener>,
    web: Option<TcpListener>,
}

impl Listeners {
    pub fn bind(settings: &ServiceSettings) -> Result<Self, ListenError> {
        let optional = |key: &'static str, address: Option<SocketAddr>| {
            address.map(|it| sockets::listen(key, it)).transpose()
        };
        Ok(Self {
            modbus: sockets::listen("modbus.listen", settings.listen)?,
            secure: optional("modbus.secure_listen", settings.secure_listen)?,
            web: optional("web.listen", settings.web_listen)?,
        })
    }

    pub fn addresses(&self) -> io::Result<Addresses> {
        let web = self.web.as_ref().map(TcpListener::local_addr).transpose()?;
        Ok(Addresses { modbus: self.modbus.local_addr()?, web })
    }

    pub fn serve(self, controller: &Arc<Controller>, history: Location) -> io::Result<()> {
        let config = controller.config();
        let own = || Arc::clone(controller);
        let (secured, arrivals) = mpsc::channel(1);
        let address =
            spawn("modbus", self.modbus, |listener| modbus::serve(own(), listener, arrivals))?;
        info!(%address, drums = config.program.charts.len(), "listening for Modbus TCP");
        if let Some(listener) = self.secure {
            let address = spawn("handshakes", listener, |listener| {
                modbus::handshakes::serve(own(), listener, secured)
            })?;
            info!(%address, "listening for Modbus/TCP Security");
        }
        if let Some(listener) = self.web {
            let address = spawn("web", listener, |listener| web::serve(own(), history, listener))?;
            info!(%address, "listening for HTTP{}", if config.service.https { "S" } else { "" });
        }
        Ok(())
    }
}

fn spawn<F>(
    name: &str,
    listener: TcpListener,
    serve: impl FnOnce(tokio::net::TcpListener) -> F,
) -> io::Result<SocketAddr>
where
    F: Future<Output = ()> + Send + 'static,
{
    let address = listener.local_addr()?;
    let runtime = runtime()?;
    let server = serve(runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?);
    std::thread::Builder::new().name(name.into()).spawn(move || runtime.block_on(server))?;
    Ok(address)
}
