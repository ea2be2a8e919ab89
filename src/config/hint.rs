//! What someone who typed an unknown word may have meant.

/// A hint that took one of a pair for the other would move the machine the wrong way.
#[rustfmt::skip]
const OPPOSITES: [(&str, &str); 26] = [
    ("on", "off"), ("open", "clos"), ("open", "shut"), ("start", "stop"), ("run", "stop"), ("in", "out"),
    ("up", "down"), ("upper", "lower"), ("raise", "lower"), ("hi", "lo"), ("min", "max"), ("top", "bottom"),
    ("left", "right"), ("front", "rear"), ("fwd", "rev"), ("forward", "reverse"), ("cw", "ccw"),
    ("extend", "retract"), ("fill", "drain"), ("full", "empty"), ("hot", "cold"), ("heat", "cool"),
    ("fast", "slow"), ("enable", "disable"), ("set", "reset"), ("first", "last"),
];
/// What makes the opposite of any word.
const NEGATIONS: [&str; 5] = ["un", "not", "no", "dis", "de"];

/// The end of a sentence about an unknown word: the nearest known one, or else what there is.
pub fn suggest<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 24;
    const COMPARED: usize = 2000;
    let word: String = word.to_lowercase().chars().take(64).collect();
    let known: Vec<S> = known.into_iter().take(COMPARED).collect();
    let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let nearest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name))
        .filter(|(likeness, name)| *likeness > 0.8 && could_mean(&word, &name.to_lowercase()))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((_, name)) => format!("did you mean `{name}`?"),
        None if known.is_empty() => "there are none".into(),
        None if known.len() <= LISTED => format!("use one of {}", known.join(", ")),
        None => format!("use one of {}, ...", known[..LISTED].join(", ")),
    }
}

/// Whether `name` keeps the numbers and the sense of what was typed.
fn could_mean(typed: &str, name: &str) -> bool {
    let digits = |text: &str| text.replace(|c: char| !c.is_ascii_digit(), "");
    let keeps_numbers = digits(typed).is_empty() || digits(typed) == digits(name);
    keeps_numbers && !opposes(typed, name) && !opposes(name, typed)
}

/// Whether `one` has a word whose opposite only `other` has.
fn opposes(one: &str, other: &str) -> bool {
    let has = |text: &str, stem: &str| words(text).any(|word| word.starts_with(stem));
    let is_pair = |&(stem, opposite): &(&str, &str)| {
        has(one, stem) && !has(other, stem) && has(other, opposite) && !has(one, opposite)
    };
    let is_negated = |negation: &&str| {
        let mut rests = words(other).filter_map(|word| word.strip_prefix(negation));
        !has(one, negation) && rests.any(|rest| rest.is_empty() || has(one, rest))
    };
    OPPOSITES.iter().any(is_pair) || NEGATIONS.iter().any(is_negated)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::suggest;

    #[test]
    fn hints_keep_numbers_and_sense() {
        for (typed, known, is_hinted) in [
            ("valv_3", "valve_3", true),
            ("valve", "valve_3", true),
            ("s7200", "s7-200", true),
            ("door_opn", "door_open", true),
            ("lvl_high", "level_high", true),
            ("valve_4", "valve_3", false),
            ("time_ms.3", "time.1", false),
            ("door_open", "door_closed", false),
            ("level_low", "level_high", false),
            ("pump_off", "pump_on", false),
            ("door_unlock", "door_lock", false),
            ("tank_full", "tank_not_full", false),
        ] {
            assert_eq!(suggest(typed, [known]).starts_with("did you mean"), is_hinted, "{typed}");
        }
    }
}
