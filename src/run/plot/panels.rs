//! Shares out curves among panels, so that none lies flat under a larger one.

/// The most panels of one plot.
const MOST_PANELS: usize = 4;

/// A curve lies flat if it covers less than this share of the height of its panel.
const LEAST_SHARE: f64 = 0.1;

/// The lowest and the highest value of a curve.
pub(super) type Range = [f64; 2];

struct Panel {
    curves: Vec<usize>,
    range: Range,
    /// The least height of a curve in it that is not constant.
    least_height: f64,
}

/// Returns half of the height of a range, since the whole may overflow.
fn height([low, high]: Range) -> f64 {
    high / 2.0 - low / 2.0
}

/// Returns the indices of the curves in each panel, in the order of the curves. A curve without a
/// range has no points.
pub(super) fn share_out(ranges: &[Option<Range>]) -> Vec<Vec<usize>> {
    // Flatter curves are put up with until the panels suffice, as they do for a share of 0.
    let mut share = LEAST_SHARE;
    let mut panels = loop {
        match fill(ranges, share) {
            Some(panels) => break panels,
            None => share *= share.max(1e-9).sqrt(),
        }
    };
    if panels.is_empty() {
        panels.push(Vec::new());
    }
    panels[0].extend((0..ranges.len()).filter(|&index| ranges[index].is_none()));
    panels.iter_mut().for_each(|panel| panel.sort_unstable());
    panels.sort_unstable();
    panels
}

/// Puts each curve in the last panel in which all still cover `share` of the height, the tallest
/// first. Returns `None` if that takes too many panels.
fn fill(ranges: &[Option<Range>], share: f64) -> Option<Vec<Vec<usize>>> {
    let mut order: Vec<(usize, Range)> = (0..)
        .zip(ranges)
        .filter_map(|(index, own)| Some((index, (*own)?)))
        .collect();
    order.sort_by(|a, b| height(b.1).total_cmp(&height(a.1)));
    let mut panels: Vec<Panel> = Vec::new();
    for (index, range) in order {
        // Rounding errors are no motion that deserves a panel.
        let is_constant = height(range) <= 1e-12 * range[0].abs();
        let own_height = if is_constant {
            f64::INFINITY
        } else {
            height(range)
        };
        let joint = |panel: &Panel| [panel.range[0].min(range[0]), panel.range[1].max(range[1])];
        let fits =
            |panel: &&mut Panel| panel.least_height.min(own_height) >= share * height(joint(panel));
        if let Some(panel) = panels.iter_mut().rfind(fits) {
            panel.range = joint(panel);
            panel.least_height = panel.least_height.min(own_height);
            panel.curves.push(index);
        } else if panels.len() < MOST_PANELS {
            panels.push(Panel {
                curves: vec![index],
                range,
                least_height: own_height,
            });
        } else {
            return None;
        }
    }
    Some(panels.into_iter().map(|panel| panel.curves).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn curves_of_unlike_size_get_panels_of_their_own() {
        let ranges = [[18.0, 22.0], [0.0, 2000.0], [20.0, 20.0], [5.0, 15.0]].map(Some);
        assert_eq!(share_out(&ranges), [vec![0, 2, 3], vec![1]]);
        assert_eq!(
            share_out(&[Some([-3.0, 3.0]), None, Some([-6.0, 6.0])]),
            [[0, 1, 2]]
        );
    }

    #[test]
    fn any_curves_fit_the_panels() {
        let ranges: Vec<_> = (-30..30)
            .map(|power| Some([0.0, 1e10_f64.powi(power)]))
            .collect();
        let panels = share_out(&ranges);
        assert!(panels.len() <= MOST_PANELS);
        assert_eq!(panels.concat().len(), ranges.len());
    }
}
