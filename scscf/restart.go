package scscf

import (
	"context"
	"time"
)

const restoreTime = 10 * time.Minute

// restore puts back what earlier runs have stored.
func (s *SCSCF) restore() error {
	ctx, cancel := context.WithTimeout(context.Background(), restoreTime)
	defer cancel()
	for _, restore := range []func(context.Context) (int, error){s.users.Restore, s.notifier.Restore} {
		damaged, err := restore(ctx)
		if err != nil {
			return err
		}
		if damaged > 0 {
			s.config.Log.Warn().Int("records", damaged).Msg("some records are damaged; their phones must register again")
		}
	}
	if n := len(s.users.All()); n > 0 {
		s.config.Log.Info().Int("registrations", n).Msg("restored")
	}
	return nil
}

// resume sets what was restored going, once the S-CSCF can send.
func (s *SCSCF) resume() {
	s.notifier.Resume()
	s.users.Resume()
	s.registrar.Audit()
}
