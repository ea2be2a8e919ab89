//! Recording a number through a run, as finely as a drawing can show it.

/// A corner of a curve. With no value, the curve has a gap from there on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Corner {
    pub x: f64,
    pub value: Option<f64>,
}

/// The most corners that one pixel keeps. Beyond them, it keeps only its extremes and its last.
const MOST_IN_A_PIXEL: usize = 16;

/// A line through its corners.
#[derive(Debug, Default)]
pub struct Curve {
    corners: Vec<Corner>,
    /// Where the line from the last corner is going, if it slopes.
    heading: Option<Corner>,
}

impl Curve {
    /// The number has kept to its heading until `x`. It is `value` there, and has this `heading`.
    pub fn record(&mut self, x: f64, value: Option<f64>, heading: Option<Corner>) {
        let is_level =
            heading.is_none() && self.corners.last().is_some_and(|last| last.value == value);
        if heading == self.heading && (is_level || heading.is_some()) {
            return;
        }
        self.corners.extend(self.run_on(x));
        self.corners.push(Corner { x, value });
        self.heading = heading;
        self.thin(x);
    }

    /// The corners from the last one on, as far as `x`.
    fn run_on(&self, x: f64) -> Vec<Corner> {
        match (self.corners.last(), self.heading) {
            (None, _) => Vec::new(),
            (Some(_), Some(end)) if end.x <= x => vec![end, Corner { x, ..end }],
            (Some(last), Some(end)) => {
                let part = (x - last.x) / (end.x - last.x);
                vec![Corner {
                    x,
                    value: last.value.zip(end.value).map(|(from, to)| from + (to - from) * part),
                }]
            }
            (Some(last), None) => vec![Corner { x, ..*last }],
        }
    }

    fn thin(&mut self, x: f64) {
        let crowd = self.corners.iter().rev().take_while(|corner| x - corner.x < 1.0).count();
        if crowd > MOST_IN_A_PIXEL {
            let crowd = self.corners.split_off(self.corners.len() - crowd);
            let range = range(&crowd)
                .map(|(low, high)| [low, high].map(|it| Corner { x, value: Some(it) }));
            self.corners
                .extend(crowd.first().copied().into_iter().chain(range.into_iter().flatten()));
            self.corners.extend(crowd.last());
        }
    }

    /// Its corners, with one more at `end`.
    pub fn until(&self, end: f64) -> Vec<Corner> {
        [self.corners.clone(), self.run_on(end)].concat()
    }
}

/// The least and the most among some corners.
pub fn range(corners: &[Corner]) -> Option<(f64, f64)> {
    let values = corners.iter().filter_map(|corner| corner.value);
    values
        .map(|value| (value, value))
        .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}
