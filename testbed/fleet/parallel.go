package fleet

import "sync"

// InParallel calls do for all items in parallel, and returns the errors in the order of the items.
func InParallel[T any](items []T, do func(index int, item T) error) []error {
	errs := make([]error, len(items))
	var group sync.WaitGroup
	for i, item := range items {
		group.Go(func() { errs[i] = do(i, item) })
	}
	group.Wait()
	return errs
}
