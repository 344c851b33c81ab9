"""The methods that fill images, with a module or a folder for each family."""
