//! Whether a device is online, and what is worth telling of it.

use std::time::Duration;

use super::trouble::Trouble;

/// What the user is told of [`News::Echoing`].
pub const ECHOING: &str = "the adapter hears its own requests: set echo = true on the bus";

/// What the engine or the log should hear of a device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum News {
    /// What a poll found at each address of each `read` block.
    Read(Vec<Vec<u16>>),
    /// A whole exchange was good.
    Good,
    /// One try has failed.
    Failed,
    /// It has failed in a new way, and it is no mere glitch.
    Failing(Trouble),
    Online,
    /// It is well again, without having gone offline.
    Recovered,
    Offline,
    /// It refused a write of `on_connect` that it had once accepted.
    GreetingSkipped(Trouble),
    /// Its adapter echoes, and the file does not say so.
    Echoing,
    /// It has accepted its safe pattern, and is done with.
    Safe,
    /// Time is up for that.
    Unsafe(Option<Trouble>),
}

#[derive(Clone, Debug, Default)]
pub struct Health {
    /// When the device goes offline, while it is online.
    expires: Option<Duration>,
    /// The latest trouble, and the latest that was told, since the last good exchange.
    trouble: Option<Trouble>,
    told: Option<Trouble>,
    /// Only an exchange's first trouble is told, or two would take turns in the log.
    is_hushed: bool,
    pub news: Vec<News>,
}

impl Health {
    pub fn expires(&self) -> Option<Duration> {
        self.expires
    }

    pub fn is_online(&self) -> bool {
        self.expires.is_some()
    }

    pub fn trouble(&self) -> Option<&Trouble> {
        self.trouble.as_ref()
    }

    pub fn begin_exchange(&mut self) {
        self.is_hushed = false;
    }

    pub fn succeeded(&mut self, expires: Duration) {
        self.news.push(News::Good);
        self.trouble = None;
        match (self.expires.replace(expires), self.told.take()) {
            (None, _) => self.news.push(News::Online),
            (Some(_), Some(_)) => self.news.push(News::Recovered),
            (Some(_), None) => {}
        }
    }

    pub fn failed(&mut self, trouble: Trouble) {
        self.news.push(News::Failed);
        self.notice(trouble);
    }

    /// Takes note of trouble, whether or not the try is over.
    pub fn notice(&mut self, trouble: Trouble) {
        let is_glitch = self.is_online() && !trouble.is_final();
        self.trouble = Some(trouble);
        if !is_glitch {
            self.tell();
        }
    }

    fn tell(&mut self) {
        let Some(trouble) = self.trouble.clone() else { return };
        let is_old = self.told.as_ref().is_some_and(|told| trouble.is_like(told));
        if !std::mem::replace(&mut self.is_hushed, true) && !is_old {
            self.told = Some(trouble.clone());
            self.news.push(News::Failing(trouble));
        }
    }

    /// Takes the device offline if its timeout has passed, and says whether it has.
    pub fn watch(&mut self, now: Duration) -> bool {
        let has_expired = self.expires.take_if(|expires| *expires <= now).is_some();
        if has_expired {
            self.tell();
            self.news.push(News::Offline);
        }
        has_expired
    }
}
