package delivery

// workers is a pool of goroutines that last as long as there is work. A burst thus does not
// grow a new stack for each request, and an idle queue has no workers.
type workers struct {
	run  func(*job)
	jobs chan *job
	// results receives each job when it has run. Whoever takes one must decrement busy.
	results     chan *job
	alive, busy int
}

// start gives a job to a worker. It does not block while busy is below the capacity of results.
func (w *workers) start(j *job) {
	if w.jobs == nil {
		w.jobs = make(chan *job, cap(w.results))
	}
	w.busy++
	if w.busy > w.alive {
		w.alive++
		go func(jobs <-chan *job) {
			for j := range jobs {
				w.run(j)
				w.results <- j
			}
		}(w.jobs)
	}
	w.jobs <- j
}

// stop ends the goroutines, none of which may be busy. The next start makes new ones.
func (w *workers) stop() {
	if w.jobs != nil {
		close(w.jobs)
		w.jobs = nil
		w.alive = 0
	}
}
