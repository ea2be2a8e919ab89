//! Opening and closing a serial port. Either may block.

use std::io;
use std::os::fd::OwnedFd;

use rustix::fs::{self, FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector};

use crate::config::{Parity, Serial};

const DROP_IN: &str = "Under systemd, serial ports are hidden until you install the drop-in /usr/share/doc/drumd/serial.conf";

/// Opens a port for this process alone, or says why not.
pub fn open(path: &str, serial: Serial) -> Result<OwnedFd, String> {
    let explain = |errno: Errno| {
        let why = io::Error::from(errno);
        match errno {
            Errno::BUSY | Errno::WOULDBLOCK => {
                format!("cannot open {path}: another program has it open")
            }
            Errno::NOTTY => format!("cannot open {path}: it is not a serial port"),
            Errno::NOENT => format!("cannot open {path}: it is missing or unplugged. {DROP_IN}"),
            Errno::ACCESS | Errno::PERM => {
                format!("cannot open {path}: {why}. It usually needs the group dialout. {DROP_IN}")
            }
            _ => format!("cannot open {path}: {why}"),
        }
    };
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let port = fs::open(path, flags, Mode::empty()).map_err(explain)?;
    set_up(&port, serial).map_err(explain)?;
    Ok(port)
}

fn set_up(port: &OwnedFd, serial: Serial) -> Result<(), Errno> {
    let mut settings = termios::tcgetattr(port)?;
    // Some programs heed the one lock and some the other, and root ignores the second.
    fs::flock(port, FlockOperation::NonBlockingLockExclusive)?;
    settings.make_raw();
    settings.set_speed(serial.baud)?;
    settings.input_modes = InputModes::empty();
    let modes = &mut settings.control_modes;
    modes.insert(ControlModes::CLOCAL | ControlModes::CREAD);
    modes.remove(ControlModes::CRTSCTS | ControlModes::CMSPAR);
    modes.set(ControlModes::PARENB, serial.parity != Parity::None);
    modes.set(ControlModes::PARODD, serial.parity == Parity::Odd);
    modes.set(ControlModes::CSTOPB, serial.stop_bits == 2);
    termios::tcsetattr(port, OptionalActions::Now, &settings)?;
    termios::tcflush(port, QueueSelector::IOFlush)?;
    termios::ioctl_tiocexcl(port)
}

/// Closes a port, without waiting for what it has yet to send. It may be gone already.
pub fn close(port: OwnedFd) {
    let _ = termios::tcflush(&port, QueueSelector::OFlush);
    let _ = termios::ioctl_tiocnxcl(&port);
}
