package api

import (
	"net/http"
	"strings"
)

// Check is one part of the answer to /healthz.
type Check struct {
	Name string
	// Err says what is wrong with the part, or is nil.
	Err func() error
	// Vital makes a failure answer 503. Any other only shows as "degraded",
	// because the engine still decides as it should.
	Vital bool
}

type healthReport struct {
	Status string            `json:"status"`
	Checks map[string]string `json:"checks"`
}

func health(checks []Check) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		report, status := checkHealth(checks)
		respond(w, status, report)
	}
}

func checkHealth(checks []Check) (report healthReport, status int) {
	report, status = healthReport{"ok", map[string]string{}}, http.StatusOK
	for _, check := range checks {
		err := check.Err()
		if err == nil {
			report.Checks[check.Name] = "ok"
			continue
		}
		// Later lines quote the rule file, which is not for callers without a token.
		report.Checks[check.Name], _, _ = strings.Cut(err.Error(), "\n")
		if check.Vital {
			report.Status, status = "failing", http.StatusServiceUnavailable
		} else if status == http.StatusOK {
			report.Status = "degraded"
		}
	}
	return report, status
}
