//! The properties of `format`.

use impel::{Engine, Value};

use super::checks::model;

/// Any mask gives text or an error, with no panic; and masks whose meaning is known give the right digits.
pub fn any_mask_is_safe(number: f64, mask: &str) {
    let source = "x = 0; mask = ''; a = format(x, mask); b = format([x, 1], mask); c = format(date('2024-02-29T13:05:09'), mask)";
    let mut model = model(Engine::Interp, source);
    model.set_value("x", number).unwrap();
    let mut formatted = |mask: &str| {
        model.set_value("mask", mask).unwrap();
        let outcomes = ["a", "b", "c"].map(|name| model.value(name));
        assert!(outcomes.iter().flatten().all(|value| matches!(value, Value::Text(_))));
        outcomes[0].as_ref().map(ToString::to_string).unwrap_or_default()
    };
    formatted(mask);
    if number.is_finite() {
        let digits = 1 + mask.len() % 12;
        let fixed = formatted(&format!("F{digits}"));
        let error = (fixed.parse::<f64>().unwrap() - number).abs();
        assert!(
            error <= 0.5 * 0.1_f64.powi(digits as i32) * 1.001 + number.abs() * f64::EPSILON,
            "{number:?} as {fixed}"
        );
        assert_eq!(formatted(&format!("0.{}", "0".repeat(digits))), fixed, "{number:?}");
        assert_eq!(formatted(&format!("N{digits}")).replace(',', ""), fixed, "{number:?}");
        assert_eq!(formatted("E16").parse(), Ok(number));
    }
}
