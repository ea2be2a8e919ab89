//! A Modbus client that sends exactly the bytes it is given.

use std::io::{self, BufReader, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};

use socket2::{Domain, Socket, Type};

use super::{PATIENCE, eventually};

/// Addresses of a drum's map, spelled out here so that the tests do not share the program's table.
pub mod at {
    pub const START: u16 = 0;
    pub const JOG: u16 = 1;
    pub const STORAGE_FAILING: u16 = 23;
    pub const PARKED: u16 = 24;
    pub const RUN_BUTTON: u16 = 50;
    pub const JOG_BUTTON: u16 = 53;
    pub const STEP: u16 = 3;
    pub const ELAPSED: u16 = 12;
    pub const CYCLES: u16 = 16;
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> =
        text.chars().filter_map(|digit| digit.to_digit(16)).map(|digit| digit as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

/// A function code, and then words.
pub fn pdu(function: u8, words: &[u16]) -> Vec<u8> {
    [function].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

pub fn frame(transaction: u16, unit: u8, pdu: &[u8]) -> Vec<u8> {
    [&transaction.to_be_bytes()[..], &[0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat()
}

/// Reads one frame, and returns its transaction, unit and PDU.
pub fn read_frame(stream: &mut impl Read) -> io::Result<(u16, u8, Vec<u8>)> {
    let mut header = [0; 7];
    stream.read_exact(&mut header)?;
    let mut pdu = vec![0; usize::from(u16::from_be_bytes([header[4], header[5]])) - 1];
    stream.read_exact(&mut pdu)?;
    Ok((u16::from_be_bytes([header[0], header[1]]), header[6], pdu))
}

/// Connects from one of the loopback addresses.
pub fn connect_from(source: IpAddr, address: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::new(source, 0).into()).unwrap();
    socket.connect(&address.into()).unwrap();
    socket.into()
}

pub struct Client {
    pub stream: BufReader<TcpStream>,
    pub unit: u8,
    transaction: u16,
}

impl Client {
    pub fn connect(address: SocketAddr) -> Self {
        Self::over(TcpStream::connect(address).unwrap())
    }

    pub fn over(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream: BufReader::new(stream), unit: 1, transaction: 0 }
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes)
    }

    pub fn try_call(&mut self, request: &[u8]) -> io::Result<Vec<u8>> {
        self.transaction = self.transaction.wrapping_add(1);
        self.send(&frame(self.transaction, self.unit, request))?;
        let (transaction, unit, reply) = read_frame(&mut self.stream)?;
        assert_eq!(transaction, self.transaction, "the header is echoed");
        assert_eq!(unit, self.unit, "the header is echoed");
        Ok(reply)
    }

    /// Sends a request that must succeed.
    #[track_caller]
    pub fn call(&mut self, request: &[u8]) -> Vec<u8> {
        let reply = self.try_call(request).unwrap();
        assert_eq!(reply[0], request[0], "{request:02X?} got {reply:02X?}");
        reply
    }

    #[track_caller]
    pub fn words(&mut self, address: u16, count: u16) -> Vec<u16> {
        self.call(&pdu(3, &[address, count]))[2..]
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect()
    }

    #[track_caller]
    pub fn word(&mut self, address: u16) -> u16 {
        self.words(address, 1)[0]
    }

    #[track_caller]
    pub fn double(&mut self, address: u16) -> u32 {
        self.words(address, 2).into_iter().fold(0, |value, word| value << 16 | u32::from(word))
    }

    #[track_caller]
    pub fn coil(&mut self, address: u16) -> bool {
        self.call(&pdu(1, &[address, 1]))[2] == 1
    }

    #[track_caller]
    pub fn set_coil(&mut self, address: u16, on: bool) {
        self.call(&pdu(5, &[address, if on { 0xFF00 } else { 0 }]));
    }

    #[track_caller]
    pub fn set_words(&mut self, address: u16, values: &[u16]) {
        self.call(
            &[pdu(16, &[address, values.len() as u16]), pdu(2 * values.len() as u8, values)]
                .concat(),
        );
    }

    #[track_caller]
    pub fn await_word(&mut self, address: u16, value: u16) {
        eventually(&format!("register {address} is {value}"), || self.word(address) == value);
    }

    /// Waits for the server to close the connection with nothing more said.
    #[track_caller]
    pub fn await_close(&mut self) {
        let read = self.stream.read(&mut [0]).map_err(|error| error.kind());
        assert!(
            matches!(read, Ok(0) | Err(io::ErrorKind::ConnectionReset)),
            "it is still open: {read:?}"
        );
    }
}
