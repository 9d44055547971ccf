//! The choice of an instruction set at run time.

use super::lanes::{Kernel, Portable};
#[cfg(target_arch = "x86_64")]
use super::x86;

/// An instruction set that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct SimdLevel(Instructions);

#[derive(Debug, Clone, Copy)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2 {
        simd: pulp::x86::V3,
        crossed: bool,
    },
    #[cfg(target_arch = "x86_64")]
    Avx512 {
        simd: pulp::x86::V4,
        crossed: bool,
    },
}

impl SimdLevel {
    /// All levels of this machine, the fastest last.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(Instructions::Portable),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(|simd| Instructions::Avx2 {
                simd,
                crossed: x86::has_one_multiplier(),
            }),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new()
                .filter(|_| is_x86_feature_detected!("avx512vnni"))
                .map(|simd| Instructions::Avx512 {
                    simd,
                    crossed: x86::has_spare_adders(),
                }),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// The available levels, each also with the way to multiply that suits other processors.
    #[cfg(test)]
    pub(super) fn runnable() -> Vec<Self> {
        let other_way = |mut level: Self| {
            #[cfg(target_arch = "x86_64")]
            if let Instructions::Avx2 { crossed, .. } | Instructions::Avx512 { crossed, .. } =
                &mut level.0
            {
                *crossed = !*crossed;
                return Some(level);
            }
            None
        };
        let others = Self::available().into_iter().filter_map(other_way);
        Self::available().into_iter().chain(others).collect()
    }

    pub(super) fn best() -> Self {
        // In a virtual machine, asking for the processor's maker costs a trip to the hypervisor.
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

    pub(super) fn run(self, kernel: impl Kernel) {
        match self.0 {
            Instructions::Portable => kernel.run::<_, 4, 2>(Portable),
            // SAFETY: the token shows that the machine has AVX2, FMA and BMI2.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 { crossed, .. } => unsafe {
                match crossed {
                    true => x86::with_avx2_crossed(kernel),
                    false => x86::with_avx2(kernel),
                }
            },
            // SAFETY: this variant is only made where the machine has those, and AVX-512 with VNNI.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 { crossed, .. } => unsafe {
                match crossed {
                    true => x86::with_avx512_crossed(kernel),
                    false => x86::with_avx512(kernel),
                }
            },
        }
    }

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
