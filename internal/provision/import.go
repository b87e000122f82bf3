package provision

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/internal/control"
	"github.com/imscore/imscore/internal/provision/file"
)

// ImportRequest carries a file as it is on disk, in any format that [file.Read] knows.
type ImportRequest struct {
	File   []byte `json:"file"`
	DryRun bool   `json:"dry_run,omitempty"`
	// Profile, if not empty, goes to every subscriber in the file.
	Profile string `json:"profile,omitempty"`
}

// ImportResult says what an import did, or in a dry run would do.
type ImportResult struct {
	Format    string `json:"format"`
	Added     int    `json:"added"`
	Updated   int    `json:"updated"`
	Unchanged int    `json:"unchanged"`
	Profiles  int    `json:"profiles"`
	DryRun    bool   `json:"dry_run"`
}

// Progress is how far the running import has come. Stage is empty if none runs.
type Progress struct {
	Stage       string `json:"stage"` // reading, checking or storing
	Subscribers int    `json:"subscribers"`
}

// importer runs one import at a time, which bounds the memory that they take.
type importer struct {
	hss      *hss.HSS
	progress atomic.Pointer[Progress]
}

func (im *importer) report(*http.Request) (Progress, error) {
	if p := im.progress.Load(); p != nil {
		return *p, nil
	}
	return Progress{}, nil
}

func (im *importer) run(r *http.Request) (ImportResult, error) {
	if !im.progress.CompareAndSwap(nil, &Progress{Stage: "reading"}) {
		return ImportResult{}, control.Fail(http.StatusConflict, errors.New("another import is running"))
	}
	defer im.progress.Store(nil)
	req, err := control.Decode[ImportRequest](r)
	if err != nil {
		return ImportResult{}, err
	}
	contents, err := file.Read(req.File, func(n int) { im.progress.Store(&Progress{"reading", n}) })
	if err != nil {
		return ImportResult{}, invalid(err)
	}
	im.progress.Store(&Progress{"checking", len(contents.Entries)})
	in, err := im.prepare(contents, req)
	if err != nil {
		return ImportResult{}, invalid(err)
	}
	if !req.DryRun {
		im.progress.Store(&Progress{"storing", len(contents.Entries)})
	}
	n, err := im.hss.Import(r.Context(), in)
	if refused, ok := errors.AsType[*hss.EditError](err); ok && refused.Position > 0 {
		err = fmt.Errorf("%s: %w", contents.Entries[refused.Position-1].Place, err)
	}
	return ImportResult{contents.Format, n.Added, n.Updated, n.Unchanged, len(in.Profiles), req.DryRun}, err
}

// prepare lays the entries of a SIM file over the subscribers that exist, so
// that their passwords, profiles and further identities stay. An export replaces them.
func (im *importer) prepare(contents file.Contents, req ImportRequest) (hss.Import, error) {
	apply := func(i int, s *hss.Subscriber) error {
		entry := contents.Entries[i]
		if entry.Whole != nil {
			*s = *entry.Whole
		}
		if req.Profile != "" {
			entry.Patch.Profile = &req.Profile
		}
		return entry.Patch.Apply(s, im.hss.Domain())
	}
	in := hss.Import{Subscribers: make([]hss.Subscriber, len(contents.Entries)), Profiles: contents.Profiles, Merge: apply, DryRun: req.DryRun}
	for i, entry := range contents.Entries {
		if err := apply(i, &in.Subscribers[i]); err != nil {
			return in, fmt.Errorf("%s: %w", entry.Place, err)
		}
	}
	return in, nil
}
