// A map of sets, which holds no empty one.

/** Returns the group. */
export function addTo<Name, Member>(
  groups: Map<Name, Set<Member>>,
  name: Name,
  member: Member,
): Set<Member> {
  let group = groups.get(name);
  if (!group) groups.set(name, (group = new Set()));
  return group.add(member);
}

export function removeFrom<Name, Member>(
  groups: Map<Name, Set<Member>>,
  name: Name,
  member: Member,
): void {
  const group = groups.get(name);
  if (group?.delete(member) && group.size === 0) groups.delete(name);
}
