package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestGuard(t *testing.T) {
	const authZEN = "/access/v1/evaluation"
	with := func(arguments string) string { return `{"action":{"properties":{"arguments":` + arguments + `}}}` }
	for _, tc := range []struct {
		name, path, question string
		status               int
		says                 string
	}{
		{"plain text", authZEN, with(`{"text":"The login page is slow"}`), http.StatusOK, `"decision":true`},
		{"a number beyond a float", authZEN, with(`{"n":1e999}`), http.StatusOK, `"decision":true`},
		{"a nested credential", authZEN, with(`{"a":[{"b":"use AKIAIOSFODNN7EXAMPLE"}]}`), http.StatusOK, `"decision":false`},
		{"an escaped credential", authZEN, with(`{"text":"\u0041KIAIOSFODNN7EXAMPLE"}`), http.StatusOK, `"decision":false`},
		{"a broken evaluation", authZEN, `{`, http.StatusOK, `"decision":false`},
		{"too much", authZEN, with(`"` + strings.Repeat("x", maxQuestionBytes) + `"`), http.StatusRequestEntityTooLarge, "1 MiB"},
		{"the operator", "/simple", `{"agent_id":"janitor"}`, http.StatusOK, `"decision":"approve"`},
		{"another agent", "/simple", `{"agent_id":"assistant"}`, http.StatusOK, `"decision":"deny"`},
		{"a broken question", "/simple", `[]`, http.StatusOK, `"decision":"deny"`},
	} {
		w := httptest.NewRecorder()
		newGuard("janitor").ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodPost, tc.path, strings.NewReader(tc.question)))
		if w.Code != tc.status || !strings.Contains(w.Body.String(), tc.says) {
			t.Errorf("%s: got %d %s, want %d and %s", tc.name, w.Code, w.Body, tc.status, tc.says)
		}
	}
}
