"""What pairs of sequences say about which residues are homologous."""
