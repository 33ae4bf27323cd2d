//! Big-endian numbers, fixed arrays of bytes, and lists that start with their count.

pub(crate) trait Encode {
    fn write(&self, out: &mut Vec<u8>);
}

pub(crate) trait Decode: Sized {
    /// Takes a value off the front of `input`.
    fn read(input: &mut &[u8]) -> Option<Self>;
}

pub(crate) fn encode(value: &impl Encode) -> Vec<u8> {
    let mut out = Vec::new();
    value.write(&mut out);
    out
}

/// `None` unless the bytes are exactly one value.
pub(crate) fn decode<T: Decode>(mut input: &[u8]) -> Option<T> {
    T::read(&mut input).filter(|_| input.is_empty())
}

/// The same for a record, to whose end a later release may add fields that can be ignored.
pub(crate) fn decode_known<T: Decode>(mut input: &[u8]) -> Option<T> {
    T::read(&mut input)
}

/// Encodes a struct as the named fields, in this order.
macro_rules! record {
    ($name:ty { $($field:tt),* }) => {
        impl $crate::sync::format::Encode for $name {
            fn write(&self, out: &mut Vec<u8>) {
                $($crate::sync::format::Encode::write(&self.$field, out);)*
            }
        }

        impl $crate::sync::format::Decode for $name {
            fn read(input: &mut &[u8]) -> Option<Self> {
                Some(Self {
                    $($field: $crate::sync::format::Decode::read(input)?,)*
                })
            }
        }
    };
}
pub(crate) use record;

macro_rules! numbers {
    ($($number:ty),*) => {$(
        impl Encode for $number {
            fn write(&self, out: &mut Vec<u8>) {
                self.to_be_bytes().write(out);
            }
        }

        impl Decode for $number {
            fn read(input: &mut &[u8]) -> Option<Self> {
                Decode::read(input).map(Self::from_be_bytes)
            }
        }
    )*};
}
numbers!(u8, u16, u32, u64);

impl<const N: usize> Encode for [u8; N] {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

impl<const N: usize> Decode for [u8; N] {
    fn read(input: &mut &[u8]) -> Option<Self> {
        let (bytes, rest) = input.split_first_chunk()?;
        *input = rest;
        Some(*bytes)
    }
}

impl Encode for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl Decode for bool {
    fn read(input: &mut &[u8]) -> Option<Self> {
        u8::read(input).filter(|byte| *byte < 2).map(|it| it == 1)
    }
}

impl<T: Encode> Encode for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        self.iter().for_each(|value| value.write(out));
    }
}

impl<T: Decode> Decode for Option<T> {
    fn read(input: &mut &[u8]) -> Option<Self> {
        match bool::read(input)? {
            true => T::read(input).map(Some),
            false => Some(None),
        }
    }
}

impl<A: Encode, B: Encode> Encode for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }
}

impl<A: Decode, B: Decode> Decode for (A, B) {
    fn read(input: &mut &[u8]) -> Option<Self> {
        Some((A::read(input)?, B::read(input)?))
    }
}

impl<T: Encode> Encode for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u32).write(out);
        self.iter().for_each(|item| item.write(out));
    }
}

impl<T: Decode> Decode for Vec<T> {
    /// The count reserves nothing, and every item takes a byte, so the input bounds the work.
    fn read(input: &mut &[u8]) -> Option<Self> {
        (0..u32::read(input)?).map(|_| T::read(input)).collect()
    }
}
