package model

import "testing"

func TestServerWithCommand(t *testing.T) {
	env := map[string]Secret{"TOKEN": "two\nlines"}
	for _, tc := range []struct {
		server Server
		field  string
	}{
		{Server{Command: "files", Env: env, Shareable: true}, ""},
		{Server{Command: "files", URL: "stdio://files"}, ""},
		{Server{}, "url"},
		{Server{URL: "stdio://files"}, "url"},
		{Server{Command: "files", URL: "stdio://other"}, "url"},
		{Server{Command: "files", URL: "https://example.com"}, "url"},
		{Server{Command: "/bin/sh"}, "command"},
		{Server{Command: "files", Protocol: A2A}, "protocol"},
		{Server{Command: "files", Headers: map[string]Secret{"A": "b"}}, "headers"},
		{Server{Command: "files", OAuthClientID: "a"}, "oauth_client_id"},
		{Server{Command: "files", TransactionTokens: true}, "transaction_tokens"},
		{Server{Command: "files", Env: map[string]Secret{"A=b": ""}}, "env"},
		{Server{Command: "files", Env: map[string]Secret{"A": "\x00"}}, "env"},
		{Server{URL: "https://example.com", Env: env}, "env"},
		{Server{URL: "https://example.com", Shareable: true}, "shareable"},
	} {
		tc.server.Host, tc.server.Name = "acme", "app"
		problems := tc.server.Validate()
		if tc.field == "" && len(problems) != 0 || tc.field != "" && (len(problems) != 1 || problems[0].Field != tc.field) {
			t.Errorf("%+v has the problems %v, want one with %q", tc.server, problems, tc.field)
		}
	}
}

func TestStoredEnvStaysWithItsCommand(t *testing.T) {
	was := &Server{Command: "files", Env: map[string]Secret{"TOKEN": "stored"}}
	for _, tc := range []struct {
		command, name string
		kept          bool
	}{{"files", "TOKEN", true}, {"other", "TOKEN", false}, {"files", "OTHER", false}} {
		is := &Server{Command: tc.command, Env: map[string]Secret{tc.name: KeepSecret}}
		if problems := is.KeepSecrets(was); (len(problems) == 0) != tc.kept || (is.Env[tc.name] == "stored") != tc.kept {
			t.Errorf("%+v gave %v", tc, problems)
		}
	}
}
