export default (_peer, { name }) => `welcome ${name}`;
