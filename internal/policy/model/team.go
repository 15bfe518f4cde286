package model

// Team is a named set of people: its members, and everyone whom the identity
// provider places in one of its groups.
type Team struct {
	Host      string   `json:"host"`
	Name      string   `json:"name"`
	Members   []string `json:"members,omitzero"`
	IDPGroups []string `json:"idp_groups,omitzero"`
}

// KindTeam describes [Team].
var KindTeam = newKind(Kind{Name: "team", Segment: "teams", Parent: KindHost, Param: "team"},
	field("host", PartOfID, func(t *Team) *string { return &t.Host }),
	field("name", PartOfID, func(t *Team) *string { return &t.Name }),
	field("members", Compared, func(t *Team) *[]string { return &t.Members }),
	field("idp_groups", Compared, func(t *Team) *[]string { return &t.IDPGroups }),
)

// Ref implements [Object].
func (t *Team) Ref() Ref { return KindTeam.Ref(t.Host, t.Name) }

// Validate implements [Object].
func (t *Team) Validate() (ps Problems) {
	ps.Check("host", CheckName(t.Host))
	ps.Check("name", CheckName(t.Name))
	CheckEach(&ps, "members", t.Members, MaxMembers, CheckEmail)
	CheckEach(&ps, "idp_groups", t.IDPGroups, MaxListEntries, CheckGroup)
	return ps
}
