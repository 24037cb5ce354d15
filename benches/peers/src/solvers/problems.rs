//! The classic test problems, as models and as Rust functions. Their data are those of Hairer,
//! Nørsett and Wanner's *Solving Ordinary Differential Equations*.

/// A problem whose rates the compiler can inline into a peer.
pub trait Problem {
    const LABEL: &str;
    const END: f64;

    /// Returns the text of the model, whose states are in the order of the rates.
    fn model() -> String;

    fn rates(states: &[f64], out: &mut [f64]);
}

/// A stiff problem, which `programs/solvers/stiff.c` also has.
pub trait Stiff: Problem {
    /// The start of the names of its functions in C.
    const NAME: &str;
    /// The absolute tolerance, as a multiple of the relative one.
    const SMALL: f64;

    /// Returns the times at which the states are compared.
    fn times() -> Vec<f64> {
        (1..=10).map(|row| Self::END * row as f64 / 10.0).collect()
    }

    /// Fills `out` with the product of the Jacobian and `v`.
    #[cfg(feature = "diffsol")]
    fn product(states: &[f64], v: &[f64], out: &mut [f64]);
}

pub struct Robertson;

impl Problem for Robertson {
    const LABEL: &str = "Robertson";
    const END: f64 = 4e8;

    fn model() -> String {
        "a = 1; b = 0; c = 0
        decay = 0.04 * a; recovery = 1e4 * b * c; pairing = 3e7 * b * b
        der(a) = recovery - decay; der(b) = decay - recovery - pairing; der(c) = pairing"
            .into()
    }

    #[inline]
    fn rates(y: &[f64], out: &mut [f64]) {
        let (decay, recovery, pairing) = (0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]);
        out.copy_from_slice(&[recovery - decay, decay - recovery - pairing, pairing]);
    }
}

impl Stiff for Robertson {
    const NAME: &str = "robertson";
    const SMALL: f64 = 1e-6;

    fn times() -> Vec<f64> {
        (0..10)
            .rev()
            .map(|power| Self::END / 10_f64.powi(power))
            .collect()
    }

    #[cfg(feature = "diffsol")]
    fn product(y: &[f64], v: &[f64], out: &mut [f64]) {
        let (decay, pairing) = (0.04 * v[0], 6e7 * y[1] * v[1]);
        let recovery = 1e4 * (v[1] * y[2] + y[1] * v[2]);
        out.copy_from_slice(&[recovery - decay, decay - recovery - pairing, pairing]);
    }
}

pub struct Hires;

impl Hires {
    /// The rates are linear in the states, the rate of `binding` and the `source`.
    #[inline]
    fn linear(y: &[f64], binding: f64, source: f64, out: &mut [f64]) {
        out.copy_from_slice(&[
            -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + source,
            1.71 * y[0] - 8.75 * y[1],
            -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
            8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
            -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
            -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
            binding - 1.81 * y[6],
            1.81 * y[6] - binding,
        ]);
    }
}

impl Problem for Hires {
    const LABEL: &str = "HIRES";
    const END: f64 = 321.8122;

    fn model() -> String {
        "a = 1; b = 0; c = 0; d = 0; f = 0; g = 0; h = 0; k = 0.0057
        binding = 280 * g * k
        der(a) = -1.71 * a + 0.43 * b + 8.32 * c + 0.0007
        der(b) = 1.71 * a - 8.75 * b
        der(c) = -10.03 * c + 0.43 * d + 0.035 * f
        der(d) = 8.32 * b + 1.71 * c - 1.12 * d
        der(f) = -1.745 * f + 0.43 * g + 0.43 * h
        der(g) = -binding + 0.69 * d + 1.71 * f - 0.43 * g + 0.69 * h
        der(h) = binding - 1.81 * h
        der(k) = 1.81 * h - binding"
            .into()
    }

    #[inline]
    fn rates(y: &[f64], out: &mut [f64]) {
        Self::linear(y, 280.0 * y[5] * y[7], 0.0007, out);
    }
}

impl Stiff for Hires {
    const NAME: &str = "hires";
    const SMALL: f64 = 1e-3;

    #[cfg(feature = "diffsol")]
    fn product(y: &[f64], v: &[f64], out: &mut [f64]) {
        Self::linear(v, 280.0 * (v[5] * y[7] + y[5] * v[7]), 0.0, out);
    }
}

pub struct Oregonator;

impl Problem for Oregonator {
    const LABEL: &str = "the Oregonator";
    const END: f64 = 360.0;

    fn model() -> String {
        "x = 1; y = 2; z = 3
        der(x) = 77.27 * (y + x * (1 - 8.375e-6 * x - y))
        der(y) = (z - (1 + x) * y) / 77.27
        der(z) = 0.161 * (x - z)"
            .into()
    }

    #[inline]
    fn rates(y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[
            77.27 * (y[1] + y[0] * (1.0 - 8.375e-6 * y[0] - y[1])),
            (y[2] - (1.0 + y[0]) * y[1]) / 77.27,
            0.161 * (y[0] - y[2]),
        ]);
    }
}

impl Stiff for Oregonator {
    const NAME: &str = "oregonator";
    const SMALL: f64 = 1e-3;

    #[cfg(feature = "diffsol")]
    fn product(y: &[f64], v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[
            77.27 * ((1.0 - 2.0 * 8.375e-6 * y[0] - y[1]) * v[0] + (1.0 - y[0]) * v[1]),
            (v[2] - y[1] * v[0] - (1.0 + y[0]) * v[1]) / 77.27,
            0.161 * (v[0] - v[2]),
        ]);
    }
}

pub struct VanDerPol;

impl Problem for VanDerPol {
    const LABEL: &str = "Van der Pol";
    const END: f64 = 3000.0;

    fn model() -> String {
        "x = 2; v = 0; der(x) = v; der(v) = 1000 * (1 - x * x) * v - x".into()
    }

    #[inline]
    fn rates(y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[y[1], 1000.0 * (1.0 - y[0] * y[0]) * y[1] - y[0]]);
    }
}

impl Stiff for VanDerPol {
    const NAME: &str = "van_der_pol";
    const SMALL: f64 = 1e-3;

    #[cfg(feature = "diffsol")]
    fn product(y: &[f64], v: &[f64], out: &mut [f64]) {
        let by_x = -2000.0 * y[0] * y[1] - 1.0;
        out.copy_from_slice(&[v[1], by_x * v[0] + 1000.0 * (1.0 - y[0] * y[0]) * v[1]]);
    }
}

pub struct Lorenz;

impl Problem for Lorenz {
    const LABEL: &str = "Lorenz";
    const END: f64 = 8.0;

    fn model() -> String {
        "x = -8; y = 8; z = 27
        der(x) = 10 * (y - x); der(y) = x * (28 - z) - y; der(z) = x * y - 8 / 3 * z"
            .into()
    }

    #[inline]
    fn rates(y: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[
            10.0 * (y[1] - y[0]),
            y[0] * (28.0 - y[2]) - y[1],
            y[0] * y[1] - 8.0 / 3.0 * y[2],
        ]);
    }
}

pub struct Arenstorf;

impl Problem for Arenstorf {
    const LABEL: &str = "Arenstorf";
    const END: f64 = 17.0;

    fn model() -> String {
        "x = 0.994; y = 0; u = 0; v = -2.00158510637908
        moon = 0.012277471; earth = 1 - moon
        near = (x + moon)^2 + y^2; far = (x - earth)^2 + y^2
        a = earth / (near * sqrt(near)); b = moon / (far * sqrt(far))
        der(x) = u; der(y) = v
        der(u) = x + 2 * v - a * (x + moon) - b * (x - earth)
        der(v) = y - 2 * u - a * y - b * y"
            .into()
    }

    #[inline]
    fn rates(states: &[f64], out: &mut [f64]) {
        const MOON: f64 = 0.012277471;
        const EARTH: f64 = 1.0 - MOON;
        let (x, y, u, v) = (states[0], states[1], states[2], states[3]);
        let (near, far) = ((x + MOON).powi(2) + y * y, (x - EARTH).powi(2) + y * y);
        let (a, b) = (EARTH / (near * near.sqrt()), MOON / (far * far.sqrt()));
        out.copy_from_slice(&[
            u,
            v,
            x + 2.0 * v - a * (x + MOON) - b * (x - EARTH),
            y - 2.0 * u - a * y - b * y,
        ]);
    }
}

/// Seven stars in a plane, of which star `i` has the mass `i`.
pub struct Pleiades;

const STARS: usize = 7;

impl Problem for Pleiades {
    const LABEL: &str = "Pleiades";
    const END: f64 = 3.0;

    fn model() -> String {
        let starts = [
            ("x", [3.0, 3.0, -1.0, -3.0, 2.0, -2.0, 2.0]),
            ("y", [3.0, -3.0, 2.0, 0.0, 0.0, -4.0, 4.0]),
            ("u", [0.0, 0.0, 0.0, 0.0, 0.0, 1.75, -1.5]),
            ("v", [0.0, 0.0, 0.0, -1.25, 1.0, 0.0, 0.0]),
        ];
        let mut lines = Vec::new();
        for (name, values) in starts {
            lines.extend(
                (1..)
                    .zip(values)
                    .map(|(i, value)| format!("{name}{i} = {value}")),
            );
        }
        for i in 1..=STARS {
            for j in i + 1..=STARS {
                lines.push(format!("x{i}{j} = x{j} - x{i}; y{i}{j} = y{j} - y{i}"));
                lines.push(format!("s{i}{j} = x{i}{j}^2 + y{i}{j}^2"));
                lines.push(format!("w{i}{j} = 1 / (s{i}{j} * sqrt(s{i}{j}))"));
            }
            for (place, speed) in [("x", "u"), ("y", "v")] {
                let pull = |j: usize| match j < i {
                    true => format!(" - {j} * ({place}{j}{i} * w{j}{i})"),
                    false => format!(" + {j} * ({place}{i}{j} * w{i}{j})"),
                };
                let pulls: String = (1..=STARS).filter(|&j| j != i).map(pull).collect();
                lines.push(format!(
                    "der({place}{i}) = {speed}{i}; der({speed}{i}) = 0{pulls}"
                ));
            }
        }
        lines.join("\n")
    }

    #[inline]
    fn rates(states: &[f64], out: &mut [f64]) {
        let (places, speeds) = states[..4 * STARS].split_at(2 * STARS);
        let (x, y) = places.split_at(STARS);
        let mut pulls = [[0.0; STARS]; 2];
        for i in 0..STARS {
            for j in i + 1..STARS {
                let gaps = [x[j] - x[i], y[j] - y[i]];
                let square = gaps[0] * gaps[0] + gaps[1] * gaps[1];
                let weight = 1.0 / (square * square.sqrt());
                for (pull, gap) in pulls.iter_mut().zip(gaps) {
                    pull[i] += (j + 1) as f64 * (gap * weight);
                    pull[j] -= (i + 1) as f64 * (gap * weight);
                }
            }
        }
        out[..2 * STARS].copy_from_slice(speeds);
        out[2 * STARS..].copy_from_slice(pulls.as_flattened());
    }
}
