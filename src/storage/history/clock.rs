//! Times on the wall clock. The history has them as milliseconds since 1970 in UTC.

use std::time::{Duration, SystemTime};

use jiff::civil::{DateTime, Time};
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{Timestamp, ZonedDateTime};

use crate::config::syntax::duration;

pub fn millis(time: SystemTime) -> i64 {
    Timestamp::try_from(time).map_or(0, Timestamp::as_millisecond)
}

pub fn now() -> i64 {
    millis(SystemTime::now())
}

/// A time as the clocks of `zone` show it.
pub fn local(at_ms: i64, zone: &TimeZone) -> ZonedDateTime {
    Timestamp::from_millisecond(at_ms).unwrap_or_default().to_zoned_datetime(zone.clone())
}

/// The other instant at which the clocks show the same time, on the night that they go back.
fn twin(at_ms: i64, zone: &TimeZone) -> Option<i64> {
    let time = local(at_ms, zone);
    let AmbiguousOffset::Fold { before, after } =
        zone.to_ambiguous_timestamp(time.datetime()).offset()
    else {
        return None;
    };
    let apart_ms = 1000 * i64::from(before.seconds() - after.seconds());
    Some(if time.offset() == before { at_ms + apart_ms } else { at_ms - apart_ms })
}

/// A time in `form`. One that the clocks show twice has its offset too.
pub fn show(at_ms: i64, form: &str, zone: &TimeZone) -> String {
    let offset = if twin(at_ms, zone).is_some() && !form.ends_with('z') { "%:z" } else { "" };
    local(at_ms, zone).strftime(&format!("{form}{offset}")).to_string()
}

/// What to tell someone who typed `text` for `at_ms`, if it could as well have meant another time.
pub fn ambiguity(text: &str, at_ms: i64, zone: &TimeZone) -> Option<String> {
    let text = text.trim();
    let is_local = text.contains(':') && text.parse::<Timestamp>().is_err();
    let [own, other] =
        [at_ms, twin(at_ms, zone).filter(|_| is_local)?].map(|it| show(it, "%F %T", zone));
    Some(format!(
        "the clocks went back, so there are two of `{text}`. This is {own}. For the other, write \"{other}\""
    ))
}

/// Some milliseconds as a duration. Beyond a minute, it is in whole seconds.
pub fn span(millis: i64) -> String {
    let millis = millis.unsigned_abs();
    duration::show(Duration::from_millis(if millis < 60_000 {
        millis
    } else {
        millis / 1000 * 1000
    }))
}

/// The time that someone typed: a date, a time of day, both, or how long before `base_ms` it is.
/// A time of day alone is the last such before `base_ms`.
pub fn parse(text: &str, base_ms: i64, zone: &TimeZone) -> Result<i64, String> {
    let text = text.trim();
    let in_zone = |time: DateTime| {
        Some(time.to_zoned_datetime(zone.clone()).ok()?.timestamp().as_millisecond())
    };
    let exact = || Some(text.parse::<Timestamp>().ok()?.as_millisecond());
    let dated = || in_zone(text.parse().ok().filter(|_| text.contains('-'))?);
    let time_of_day = || {
        // The library would drop an offset in silence.
        text.chars().all(|c| c.is_ascii_digit() || matches!(c, ':' | '.' | ',')).then_some(())?;
        let time: Time =
            format!("{}{text}", if text.find(':')? == 1 { "0" } else { "" }).parse().ok()?;
        let today = local(base_ms, zone).date();
        in_zone(today.to_datetime(time))
            .filter(|at_ms| *at_ms <= base_ms)
            .or_else(|| in_zone(today.yesterday().ok()?.to_datetime(time)))
    };
    let ago = || base_ms.checked_sub(duration::parse(text).ok()?.as_millis().try_into().ok()?);
    exact().or_else(dated).or_else(time_of_day).or_else(ago).ok_or_else(|| {
        format!("`{text}` is not a time: write one such as 2h, 03:10 or \"2026-03-14 03:10\"")
    })
}

#[cfg(test)]
mod tests {
    use jiff::tz::{self, TimeZone};

    use super::{ambiguity, local, parse, show};

    #[test]
    fn repeated_hour_is_told_apart() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let noon = parse("2026-10-25 12:00", 0, &zone).unwrap();
        let first = parse("02:35", noon, &zone).unwrap();
        let other = "2026-10-25 02:35:00+01:00";
        assert!(ambiguity("02:35", first, &zone).unwrap().ends_with(&format!("\"{other}\"")));
        let second = parse(other, noon, &zone).unwrap();
        assert_eq!(second - first, 3_600_000);
        assert_eq!(ambiguity(other, second, &zone), None);
        assert_eq!(
            [first, second, noon].map(|it| show(it, "%R", &zone)),
            ["02:35+02:00", "02:35+01:00", "12:00"]
        );
    }

    #[test]
    fn a_time_is_read_as_people_type_it() {
        let zone = TimeZone::fixed(tz::offset(2));
        let noon = parse("2026-03-14T10:00:00Z", 0, &zone).unwrap();
        for (typed, meant) in [
            ("2h", "14 10:00:00"),
            ("3:10", "14 03:10:00"),
            ("23:10:05", "13 23:10:05"),
            ("2026-03-12", "12 00:00:00"),
            (" 2026-03-12 03:10", "12 03:10:00"),
            ("2026-03-12T03:10:00+01:00", "12 04:10:00"),
        ] {
            let time = local(parse(typed, noon, &zone).unwrap(), &zone);
            assert_eq!(time.strftime("%d %T").to_string(), meant, "{typed}");
        }
        assert!(
            ["5", "yesterday", "2026-13-01", "03:10+01:00"]
                .iter()
                .all(|it| parse(it, noon, &zone).is_err())
        );
    }
}
