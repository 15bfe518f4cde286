package classify

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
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
			if reads++; effect == model.Read {
				readsFound++
			} else {
				t.Logf("%s only reads, and is rated %s", name, effect)
			}
			continue
		}
		if writes++; effect == model.Read {
			t.Errorf("%s writes, and is rated read", name)
		}
		if classifyKeywords(name).effect == model.Read {
			keywordMisses++
		}
	}
	t.Logf("cautious finds %d of %d reads; keywords rates %d of %d writes as read", readsFound, reads, keywordMisses, writes)
	if writes == 0 || reads == 0 || readsFound*10 < reads*9 {
		t.Errorf("want at least 90%% of the reads")
	}
}

func TestNames(t *testing.T) {
	for effect, names := range map[model.Effect]string{
		model.Read:        "get_settings list_skills get_commit getCommit list-deleted-items github.repos.get list_grants get_grant",
		model.Write:       "commit merge_pull_request frobnicate _ 123 and get_or_create_user and_get get_dеlete undo",
		model.Admin:       "admin_list grant_access revoke_token escalate impersonateUser transfer_ownership transferRepoOwnership get_and_grant",
		model.Destructive: "delete_admin DeleteRepo DELETE_REPO repo.delete get_then_purge deleteall bulkdelete deLete_repo deletes_file s3DeleteBucket",
	} {
		for name := range strings.FieldsSeq(names) {
			if got := classifyName(name); got.effect != effect || got.why == "" {
				t.Errorf("cautious: %s is %+v, want %s", name, got, effect)
			}
		}
	}
	for name, effect := range map[string]model.Effect{
		"list_skills": model.Destructive, "REVOKE_key": model.Destructive, "get_settings": model.Write, "merge_pull_request": model.Read, "get_commit": model.Read,
	} {
		if got := classifyKeywords(name).effect; got != effect {
			t.Errorf("keywords: %s is %s, want %s", name, got, effect)
		}
	}
}

func TestReadingWordsThatAreNotTheVerb(t *testing.T) {
	for effect, names := range map[model.Effect]string{
		model.Read: `query query_metrics head_object s3_head_object get_sql_query get_row_count count_documents git_diff
			list_change_requests get_sort_order get_upgrade_path list_check_runs get_track pods_list`,
		model.Write: `mysql_query query_database querySQL raw_query abort_query frobnicate_query cherry_pick_head zero_count
			apply_diff drain_list check_list_item uncheck_list_item list_member_signup failover_read_replica`,
	} {
		for name := range strings.FieldsSeq(names) {
			if got := classifyName(name); got.effect != effect {
				t.Errorf("%s is %+v, want %s", name, got, effect)
			}
		}
	}
}
