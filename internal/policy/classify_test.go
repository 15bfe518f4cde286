package policy

import (
	"flag"
	"os"
	"strings"
	"testing"
)

var labelledNames = flag.String("names", "testdata/names.tsv", "tool names to score: a name, a tab, and true if it only reads")

func TestCautiousOnLabelledNames(t *testing.T) {
	data, err := os.ReadFile(*labelledNames)
	if err != nil {
		t.Fatal(err)
	}
	var reads, writes, readsFound, keywordMisses int
	for line := range strings.Lines(string(data)) {
		fields := strings.Fields(line)
		if len(fields) < 2 || fields[0][0] == '#' {
			continue
		}
		name, effect := fields[0], classifyName(fields[0]).effect
		if fields[1] == "true" {
			if reads++; effect == Read {
				readsFound++
			} else {
				t.Logf("%s only reads, and is rated %s", name, effect)
			}
			continue
		}
		if writes++; effect == Read {
			t.Errorf("%s writes, and is rated read", name)
		}
		if classifyKeywords(name).effect == Read {
			keywordMisses++
		}
	}
	t.Logf("cautious finds %d of %d reads; keywords rates %d of %d writes as read", readsFound, reads, keywordMisses, writes)
	if writes == 0 || reads == 0 || readsFound*10 < reads*9 {
		t.Errorf("want at least 90%% of the reads")
	}
}

func TestNames(t *testing.T) {
	for effect, names := range map[Effect]string{
		Read:        "get_settings list_skills get_commit getCommit list-deleted-items github.repos.get list_grants get_grant",
		Write:       "commit merge_pull_request frobnicate _ 123 and get_or_create_user and_get get_dеlete undo",
		Admin:       "admin_list grant_access revoke_token escalate impersonateUser transfer_ownership transferRepoOwnership get_and_grant",
		Destructive: "delete_admin DeleteRepo DELETE_REPO repo.delete get_then_purge deleteall bulkdelete deLete_repo deletes_file s3DeleteBucket",
	} {
		for name := range strings.FieldsSeq(names) {
			if got := classifyName(name); got.effect != effect || got.why == "" {
				t.Errorf("cautious: %s is %+v, want %s", name, got, effect)
			}
		}
	}
	for name, effect := range map[string]Effect{
		"list_skills": Destructive, "REVOKE_key": Destructive, "get_settings": Write, "merge_pull_request": Read, "get_commit": Read,
	} {
		if got := classifyKeywords(name).effect; got != effect {
			t.Errorf("keywords: %s is %s, want %s", name, got, effect)
		}
	}
}

func TestReadingWordsThatAreNotTheVerb(t *testing.T) {
	for effect, names := range map[Effect]string{
		Read: `query query_metrics head_object s3_head_object get_sql_query get_row_count count_documents git_diff
			list_change_requests get_sort_order get_upgrade_path list_check_runs get_track pods_list`,
		Write: `mysql_query query_database querySQL raw_query abort_query frobnicate_query cherry_pick_head zero_count
			apply_diff drain_list check_list_item uncheck_list_item list_member_signup failover_read_replica`,
	} {
		for name := range strings.FieldsSeq(names) {
			if got := classifyName(name); got.effect != effect {
				t.Errorf("%s is %+v, want %s", name, got, effect)
			}
		}
	}
}

func TestHintsModesAndOverrides(t *testing.T) {
	yes, no := new(true), new(false)
	for _, c := range []struct {
		tool     string
		hints    Hints
		server   Server
		override ToolOverride
		effect   Effect
		trust    Trust
	}{
		{tool: "get_x", hints: Hints{ReadOnly: no}, effect: Write, trust: Medium},
		{tool: "get_x", hints: Hints{ReadOnly: yes, Destructive: yes}, effect: Destructive, trust: High},
		{tool: "grant_x", hints: Hints{ReadOnly: no, Destructive: no}, effect: Admin, trust: High},
		{tool: "delete_x", hints: Hints{ReadOnly: yes, Destructive: no}, effect: Destructive, trust: High},
		{tool: "delete_x", hints: Hints{ReadOnly: yes}, server: Server{TrustAnnotations: true}, effect: Read, trust: Low},
		{tool: "delete_x", hints: Hints{Destructive: no}, server: Server{TrustAnnotations: true}, effect: Write, trust: Medium},
		{tool: "delete_x", server: Server{TrustAnnotations: true}, effect: Destructive, trust: High},
		{tool: "get_x", hints: Hints{Destructive: yes}, server: Server{TrustAnnotations: true}, effect: Destructive, trust: High},
		{tool: "get_x", hints: Hints{Destructive: yes}, server: Server{Classification: Keywords}, effect: Read, trust: Low},
		{tool: "delete_x", hints: Hints{Destructive: yes}, override: ToolOverride{Effect: Read}, effect: Read, trust: Low},
		{tool: "delete_x", override: ToolOverride{Trust: Low}, effect: Destructive, trust: Low},
		{tool: "get_x", server: Server{Classification: Declared}},
		{tool: "get_x", server: Server{Classification: Declared}, override: ToolOverride{Trust: Low}},
		{tool: "get_x", server: Server{Classification: Declared}, override: ToolOverride{Effect: Admin}, effect: Admin, trust: High},
	} {
		c.override.Tool = c.tool
		srv := compileServer(t, &c.server, &c.override)
		if got := srv.Classify(NewTool(Definition{Name: c.tool, Hints: c.hints})); got.Effect != c.effect || got.Trust != c.trust {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}
