export const extensionOf = (path) => path.split('.').at(-1);
