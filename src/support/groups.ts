// A map of sets, which holds no empty one.

export function addTo<Member>(
  groups: Map<string, Set<Member>>,
  name: string,
  member: Member,
): void {
  const group = groups.get(name);
  if (group) group.add(member);
  else groups.set(name, new Set([member]));
}

export function removeFrom<Member>(
  groups: Map<string, Set<Member>>,
  name: string,
  member: Member,
): void {
  const group = groups.get(name);
  if (group?.delete(member) && group.size === 0) groups.delete(name);
}
