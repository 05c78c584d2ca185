//! Runs three stages on three threads.

use std::sync::mpsc::sync_channel;

use embercap_core::Result;

/// Passes each frame of `source` through `prepare` to `consume`, which runs on this thread.
///
/// A stage hands a frame over only when the next is free, so the source is at most two frames ahead
/// of the consumer. The first error ends all stages.
pub fn run_pipelined<Input: Send, Prepared: Send>(
    source: impl Iterator<Item = Result<Input>> + Send,
    mut prepare: impl FnMut(Input) -> Result<Prepared> + Send,
    mut consume: impl FnMut(Prepared) -> Result<()>,
) -> Result<()> {
    let (input_sender, input_receiver) = sync_channel::<Result<Input>>(0);
    let (prepared_sender, prepared_receiver) = sync_channel::<Result<Prepared>>(0);

    std::thread::scope(|scope| {
        scope.spawn(move || {
            for frame in source {
                if input_sender.send(frame).is_err() {
                    break;
                }
            }
        });
        scope.spawn(move || {
            for frame in input_receiver {
                if prepared_sender.send(frame.and_then(&mut prepare)).is_err() {
                    break;
                }
            }
        });

        // Leaving this loop drops the receiver, which stops the other threads.
        for frame in prepared_receiver {
            consume(frame?)?;
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use embercap_core::Error;

    use super::*;

    #[test]
    fn frames_keep_their_order_at_most_two_ahead_and_an_error_ends_an_endless_source() {
        let newest = AtomicUsize::new(0);
        let mut consumed = Vec::new();

        let source = (0..)
            .inspect(|&frame| newest.store(frame, Ordering::SeqCst))
            .map(Ok);
        let prepare = |frame| {
            if frame < 50 {
                Ok(frame)
            } else {
                Err(Error::new("enough"))
            }
        };
        let outcome = run_pipelined(source, prepare, |frame| {
            for _ in 0..20 {
                std::thread::yield_now();
            }
            assert!(newest.load(Ordering::SeqCst) <= frame + 2);
            consumed.push(frame);
            Ok(())
        });

        assert_eq!(outcome.unwrap_err().to_string(), "enough");
        assert_eq!(consumed, (0..50).collect::<Vec<_>>());
    }
}
