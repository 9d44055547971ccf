//! Packs residues modulo a prime into 13 bits each, for network messages and stored files.
//!
//! A centred residue of a prime below 2¹³ lies within ±4095, so it is a 13-bit number in two's
//! complement. Residue `i` takes bits `13 i` to `13 i + 12` of the bytes, read as one little-endian
//! number, and zeros fill the last byte. Eight residues take 13 whole bytes, so a long run may be
//! packed and unpacked in parts whose lengths are multiples of eight.
//!
//! Stored files depend on this layout: it must never change.

use super::Prime;

/// Every prime is below 2¹³, so its centred residues fit this many bits, with their sign.
const BITS_PER_RESIDUE: usize = 13;
/// The fewest residues that fill a whole number of bytes.
const RESIDUES_PER_GROUP: usize = 8;
const BYTES_PER_GROUP: usize = RESIDUES_PER_GROUP * BITS_PER_RESIDUE / 8;

/// The reason why some bytes are not a valid packing of residues.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadPacking {
    #[error("{found} bytes stand where {expected} are needed")]
    Length { expected: usize, found: usize },
    #[error("±{size} is no centred residue modulo {modulus}")]
    Residue { size: u16, modulus: i32 },
    #[error("bits are set after the last residue")]
    Padding,
}

/// Returns the number of bytes that `count` residues take. It saturates, so the count may be
/// untrusted.
pub(crate) fn packed_length(count: usize) -> usize {
    count.saturating_mul(BITS_PER_RESIDUE).div_ceil(8)
}

/// Packs centred residues, and appends them to `bytes`.
pub(crate) fn pack(residues: &[i16], bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.resize(start + packed_length(residues.len()), 0);
    let (groups, tail) = residues.as_chunks::<RESIDUES_PER_GROUP>();
    let (whole, rest) = bytes[start..].split_at_mut(groups.len() * BYTES_PER_GROUP);
    for (out, group) in whole.as_chunks_mut().0.iter_mut().zip(groups) {
        *out = pack_group(group);
    }
    let mut last = [0; RESIDUES_PER_GROUP];
    last[..tail.len()].copy_from_slice(tail);
    rest.copy_from_slice(&pack_group(&last)[..rest.len()]);
}

/// Unpacks `bytes` into `residues`, and refuses any bytes that [`pack`] could not have written.
///
/// The kernels' bounds against overflow hold for centred residues only, so each one is checked.
pub(crate) fn unpack(prime: Prime, bytes: &[u8], residues: &mut [i16]) -> Result<(), BadPacking> {
    let expected = packed_length(residues.len());
    let found = bytes.len();
    if found != expected {
        return Err(BadPacking::Length { expected, found });
    }
    let (groups, tail) = residues.as_chunks_mut::<RESIDUES_PER_GROUP>();
    let (whole, rest) = bytes.split_at(groups.len() * BYTES_PER_GROUP);
    for (group, packed) in groups.iter_mut().zip(whole.as_chunks().0) {
        *group = unpack_group(packed);
    }
    let mut last = [0; BYTES_PER_GROUP];
    last[..rest.len()].copy_from_slice(rest);
    let last = unpack_group(&last);
    let (used, padding) = last.split_at(tail.len());
    tail.copy_from_slice(used);
    if padding.iter().any(|&bits| bits != 0) {
        return Err(BadPacking::Padding);
    }

    // Extend the sign from bit 12, and find the range. As a separate pass this vectorizes.
    let mut min = 0;
    let mut max = 0;
    for residue in residues {
        *residue = (*residue << 3) >> 3;
        min = min.min(*residue);
        max = max.max(*residue);
    }
    let size = max.max(-min).unsigned_abs();
    let modulus = prime.value();
    if i32::from(size) > prime.half() {
        return Err(BadPacking::Residue { size, modulus });
    }
    Ok(())
}

/// Selects the low 13 bits of each half of a 64-bit word.
const RESIDUE_MASK: u64 = 0x0000_1fff_0000_1fff;
/// Selects the low 26 bits of a word, which hold two packed residues.
const PAIR_MASK: u64 = (1 << 26) - 1;

/// Packs eight residues. In each word of four, it closes the 3-bit gaps first within pairs and then
/// between them.
#[inline(always)]
fn pack_group(group: &[i16; RESIDUES_PER_GROUP]) -> [u8; BYTES_PER_GROUP] {
    let words: [u64; 2] = bytemuck::cast(group.map(i16::to_le_bytes));
    let [low, high] = words.map(u64::from_le).map(|word| {
        let pairs = (word & RESIDUE_MASK) | ((word >> 3) & (RESIDUE_MASK << 13));
        (pairs & PAIR_MASK) | ((pairs >> 32) << 26)
    });
    let mut bytes = [0; BYTES_PER_GROUP];
    bytes[..8].copy_from_slice(&(low | (high << 52)).to_le_bytes());
    bytes[8..].copy_from_slice(&(high >> 12).to_le_bytes()[..5]);
    bytes
}

/// Reverses [`pack_group`], except that signs are not extended: the top three bits of each residue
/// are zero.
#[inline(always)]
fn unpack_group(bytes: &[u8; BYTES_PER_GROUP]) -> [i16; RESIDUES_PER_GROUP] {
    let word = |at: usize| u64::from_le_bytes(std::array::from_fn(|index| bytes[at + index]));
    // The second four begin at bit 52, which is bit 12 of the last eight bytes.
    let words = [word(0), word(5) >> 12].map(|four| {
        let pairs = (four & PAIR_MASK) | (((four >> 26) & PAIR_MASK) << 32);
        ((pairs & RESIDUE_MASK) | ((pairs & (RESIDUE_MASK << 13)) << 3)).to_le()
    });
    bytemuck::cast::<_, [i16; RESIDUES_PER_GROUP]>(words).map(i16::from_le)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prime(value: i32) -> Prime {
        Prime::try_from(value).unwrap()
    }

    /// Packs residues one bit at a time, as a reference for the layout.
    fn bit_by_bit(residues: &[i16]) -> Vec<u8> {
        let mut bytes = vec![0; (13 * residues.len()).div_ceil(8)];
        for bit in 0..13 * residues.len() {
            bytes[bit / 8] |= u8::from((residues[bit / 13] >> (bit % 13)) & 1 == 1) << (bit % 8);
        }
        bytes
    }

    #[test]
    fn every_residue_and_every_tail_has_the_stated_layout_and_comes_back() {
        for prime in [3, 4099, 8191].map(prime) {
            let all =
                Vec::from_iter((0..=prime.value() + 24).map(|it| prime.reduce(it as i64 * 1237)));
            for length in (0..=24).chain([all.len()]) {
                let residues = &all[..length];
                let mut bytes = vec![0xff];
                pack(residues, &mut bytes);
                assert_eq!((bytes[0], &bytes[1..]), (0xff, &bit_by_bit(residues)[..]));
                let mut found = vec![i16::MAX; length];
                unpack(prime, &bytes[1..], &mut found).unwrap();
                assert_eq!(found, residues);
            }
        }
    }

    #[test]
    fn all_else_is_refused() {
        for (modulus, bad) in [(4099, 2050), (4099, -2050), (8191, -4096_i16)] {
            for at in 0..11 {
                let mut residues = [0; 11];
                residues[at] = bad;
                let outcome = unpack(prime(modulus), &bit_by_bit(&residues), &mut residues);
                let size = bad.unsigned_abs();
                assert_eq!(outcome, Err(BadPacking::Residue { size, modulus }));
            }
        }
        let one = |bytes: &[u8]| unpack(prime(8191), bytes, &mut [0]);
        assert_eq!(one(&[0, 0x20]), Err(BadPacking::Padding));
        for found in [1, 3] {
            let refusal = BadPacking::Length { expected: 2, found };
            assert_eq!(one(&vec![0; found]), Err(refusal));
        }
        assert!(packed_length(usize::MAX) > usize::MAX / 9);
    }
}
