//! The wrapper of every serde-encoded format, and the only user of bincode.
//!
//! Layout: 4 bytes of magic, a version byte, the bincode payload (little endian, variable-length
//! integers), then the CRC-32 of all that comes before.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;
use crate::{bail, error};

/// The largest payload: what one PostgreSQL value can hold, less room for headers.
pub const MAX_BYTES: usize = (1 << 30) - 1024;

const HEAD: usize = 5;
const CHECKSUM: usize = 4;

/// One stored format.
pub struct Format {
    /// What errors call it.
    pub name: &'static str,
    pub magic: [u8; 4],
    pub version: u8,
}

impl Format {
    pub fn seal<T: Serialize>(&self, value: &T) -> Result<Vec<u8>> {
        let mut bytes = self.magic.to_vec();
        bytes.push(self.version);
        bincode::serde::encode_into_std_write(value, &mut bytes, bincode::config::standard())
            .map_err(|cause| error!(Data, "cannot encode {}: {cause}", self.name))?;
        if bytes.len() > MAX_BYTES {
            bail!(Limit, "{} of {} bytes is too large to store", self.name, bytes.len());
        }
        let checksum = crc32fast::hash(&bytes);
        bytes.extend(checksum.to_le_bytes());
        Ok(bytes)
    }

    /// Checks the wrapper and decodes. The caller still validates what the fields mean.
    pub fn open<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T> {
        let name = self.name;
        if bytes.len() < HEAD + CHECKSUM || bytes[..4] != self.magic {
            bail!(InvalidBinary, "invalid {name}: it does not start with the expected header");
        }
        if bytes[4] != self.version {
            return Err(error!(Unsupported, "unsupported {name} format version {}", bytes[4])
                .with_hint("It is damaged, or was written by a newer release of rlevec."));
        }
        let (body, checksum) = bytes.split_at(bytes.len() - CHECKSUM);
        if crc32fast::hash(body).to_le_bytes() != checksum {
            bail!(InvalidBinary, "invalid {name}: checksum mismatch, it is damaged or truncated");
        }
        // Decoding from a borrowed slice checks each claimed length against the bytes present.
        let config = bincode::config::standard().with_limit::<{ 8 * MAX_BYTES }>();
        let payload = &body[HEAD..];
        match bincode::serde::borrow_decode_from_slice(payload, config) {
            Ok((value, used)) if used == payload.len() => Ok(value),
            Ok(_) => bail!(InvalidBinary, "invalid {name}: bytes left over at its end"),
            Err(cause) => bail!(InvalidBinary, "invalid {name}: {cause}"),
        }
    }
}
