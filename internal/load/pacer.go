package load

import (
	"context"
	"sync"
	"time"
)

const progressInterval = 200 * time.Millisecond

// Progress is how far a phase has come.
type Progress struct {
	Phase               string
	Done, Failed, Total int // Done includes Failed
	Elapsed             time.Duration
}

// pacer starts the attempts of one phase.
type pacer struct {
	name               string
	count, concurrency int
	rate               float64 // a second; 0 is no limit
	progress           func(Progress)
}

// run starts no attempt after ctx has ended, and waits for those under way.
func (p pacer) run(ctx context.Context, attempt func(i int) (time.Duration, error)) Phase {
	var results tally
	start := time.Now()
	defer p.watch(&results, start)()
	// A worker is kept for the next attempt, since its stack has grown to fit.
	var workers sync.WaitGroup
	work, hired := make(chan int), 0
	for i := range p.count {
		if p.rate > 0 {
			sleep(ctx, time.Until(start.Add(time.Duration(float64(i)/p.rate*float64(time.Second)))))
		}
		if ctx.Err() != nil {
			break
		}
		select {
		case work <- i:
			continue
		default:
		}
		if hired < p.concurrency {
			hired++
			workers.Go(func() {
				for i := range work {
					results.add(attempt(i))
				}
			})
		}
		select {
		case work <- i:
		case <-ctx.Done():
		}
	}
	close(work)
	workers.Wait()
	return results.phase(p.name, time.Since(start))
}

func (p pacer) watch(results *tally, start time.Time) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for p.progress != nil && ctx.Err() == nil {
			sleep(ctx, progressInterval)
			succeeded, failed := results.counts()
			p.progress(Progress{p.name, succeeded + failed, failed, p.count, time.Since(start)})
		}
	})
	return func() {
		cancel()
		watcher.Wait()
	}
}
