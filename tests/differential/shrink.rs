//! Cuts a sequence down to what a difference needs.

/// Removes runs of items, then single items, for as long as `still_fails` holds. The first item
/// stays.
pub fn shrink<T: Clone>(mut items: Vec<T>, mut still_fails: impl FnMut(&[T]) -> bool) -> Vec<T> {
    let mut run = items.len().div_ceil(2);
    loop {
        let before = items.len();
        let mut start = 1;
        while start < items.len() {
            let end = items.len().min(start + run);
            let candidate = [&items[..start], &items[end..]].concat();
            if still_fails(&candidate) {
                items = candidate;
            } else {
                start = end;
            }
        }
        if run == 1 && items.len() == before {
            return items;
        }
        run = run.div_ceil(2);
    }
}

#[test]
fn only_the_first_item_and_the_needed_ones_stay() {
    let needs_both = |items: &[u32]| items.contains(&17) && items.contains(&80);
    assert_eq!(shrink((0..100).collect(), needs_both), [0, 17, 80]);
}
