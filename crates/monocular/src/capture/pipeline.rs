//! Three stages on three threads. Each hands its frame over only when the next is free, so the first is at most two
//! frames ahead of the last.

use std::sync::mpsc::sync_channel;

use embercap_core::Result;

/// `last` runs on this thread. The first error ends all stages.
pub fn run<A: Send, B: Send>(
    first: impl Iterator<Item = Result<A>> + Send,
    mut middle: impl FnMut(A) -> Result<B> + Send,
    last: impl FnMut(B) -> Result<()>,
) -> Result<()> {
    let ((decoded, from_first), (prepared, from_middle)) = (sync_channel(0), sync_channel(0));
    std::thread::scope(|scope| {
        scope.spawn(move || first.into_iter().all(|frame| decoded.send(frame).is_ok()));
        scope.spawn(move || {
            from_first.into_iter().all(|frame: Result<A>| prepared.send(frame.and_then(&mut middle)).is_ok())
        });
        let mut last = last;
        from_middle.into_iter().try_for_each(|frame: Result<B>| last(frame?))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use embercap_core::Error;

    use super::*;

    #[test]
    fn frames_keep_their_order_at_most_two_ahead_and_an_error_ends_an_endless_source() {
        let (newest, mut seen) = (AtomicUsize::new(0), Vec::new());
        let source = (0..).inspect(|&frame| newest.store(frame, Ordering::SeqCst)).map(Ok);
        let outcome = run(
            source,
            |frame| if frame < 50 { Ok(frame) } else { Err(Error::new("enough")) },
            |frame| {
                (0..20).for_each(|_| std::thread::yield_now());
                assert!(newest.load(Ordering::SeqCst) <= frame + 2);
                seen.push(frame);
                Ok(())
            },
        );
        assert_eq!((outcome.unwrap_err().to_string().as_str(), seen), ("enough", Vec::from_iter(0..50)));
    }
}
