//! The pure part of remote I/O, against modules that misbehave.

mod bench;
mod buses;
mod controllers;
mod neighbours;
mod noise;
mod quirks;
mod watchdogs;

use std::net::SocketAddr;
use std::time::Duration;

#[tokio::test]
async fn slow_lookup_still_connects() {
    let dead = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    dead.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let dead = dead.local_addr().unwrap().as_socket().unwrap();
    let good = listener.local_addr().unwrap();
    let slow = async {
        tokio::time::pause();
        tokio::time::sleep(Duration::from_secs(5)).await;
        tokio::time::resume();
        Ok([dead, good].into_iter())
    };
    assert_eq!(super::transport::dial(None, slow).await.unwrap().peer_addr().unwrap(), good);

    let never = std::future::pending::<std::io::Result<std::iter::Empty<SocketAddr>>>();
    assert_eq!(super::transport::dial(Some(good), never).await.unwrap().peer_addr().unwrap(), good);
}
