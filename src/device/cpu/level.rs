//! Chooses a SIMD level (an instruction set) at run time, and runs kernels that are compiled for
//! it.

use super::lanes::{Kernel, Portable};
#[cfg(target_arch = "x86_64")]
use super::x86;

/// An instruction set that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct SimdLevel(Instructions);

/// The instruction sets. `simd` is `pulp`'s proof that the machine has one, and `uses_winograd`
/// says whether products take the form with fewer multiplications (see `tile`).
#[derive(Debug, Clone, Copy)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2 {
        simd: pulp::x86::V3,
        uses_winograd: bool,
    },
    #[cfg(target_arch = "x86_64")]
    Avx512 {
        simd: pulp::x86::V4,
        uses_winograd: bool,
    },
}

impl SimdLevel {
    /// Returns all levels of this machine, the fastest last.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(Instructions::Portable),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(|simd| Instructions::Avx2 {
                simd,
                uses_winograd: x86::has_one_multiplier(),
            }),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new()
                .filter(|_| is_x86_feature_detected!("avx512vnni"))
                .map(|simd| Instructions::Avx512 {
                    simd,
                    uses_winograd: x86::has_spare_adders(),
                }),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// Returns the available levels both with and without Winograd's inner product, so that the
    /// tests also cover the form that other processors take.
    #[cfg(test)]
    pub(super) fn available_with_variants() -> Vec<Self> {
        let other_way = |mut level: Self| {
            #[cfg(target_arch = "x86_64")]
            if let Instructions::Avx2 { uses_winograd, .. }
            | Instructions::Avx512 { uses_winograd, .. } = &mut level.0
            {
                *uses_winograd = !*uses_winograd;
                return Some(level);
            }
            None
        };
        let others = Self::available().into_iter().filter_map(other_way);
        Self::available().into_iter().chain(others).collect()
    }

    /// Returns the fastest level of this machine.
    pub(super) fn best() -> Self {
        // The answer is cached, since in a virtual machine each `cpuid` instruction costs a trip to
        // the hypervisor.
        static BEST: std::sync::OnceLock<SimdLevel> = std::sync::OnceLock::new();
        *BEST.get_or_init(|| {
            Self::available()
                .pop()
                .unwrap_or(Self(Instructions::Portable))
        })
    }

    pub(super) fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 { .. } => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 { .. } => "AVX-512 VNNI",
        }
    }

    /// Runs a kernel that is written in the integer operations of `lanes`.
    pub(super) fn run(self, kernel: impl Kernel) {
        match self.0 {
            // A tile of 4 × 2 sums leaves half of SSE2's 16 registers for the factors.
            Instructions::Portable => kernel.run::<_, 4, 2>(Portable),
            // SAFETY: this variant holds a `V3`, which exists only if the machine has AVX2, FMA and
            // BMI2.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 { uses_winograd, .. } => unsafe {
                match uses_winograd {
                    true => x86::with_avx2_winograd(kernel),
                    false => x86::with_avx2(kernel),
                }
            },
            // SAFETY: `available` makes this variant only if the machine has `V4` (BMI2 and AVX-512
            // F, BW, DQ and VL) and VNNI.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 { uses_winograd, .. } => unsafe {
                match uses_winograd {
                    true => x86::with_avx512_winograd(kernel),
                    false => x86::with_avx512(kernel),
                }
            },
        }
    }

    /// Runs a kernel that is written in the float operations of `pulp`.
    pub(super) fn run_floats(self, kernel: impl pulp::WithSimd<Output = ()>) {
        match self.0 {
            #[cfg(not(target_arch = "x86_64"))]
            Instructions::Portable => pulp::Arch::new().dispatch(kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Portable => pulp::Simd::vectorize(pulp::Scalar::new(), kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 { simd, .. } => pulp::Simd::vectorize(simd, kernel),
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 { simd, .. } => pulp::Simd::vectorize(simd, kernel),
        }
    }
}
