"""The rows a = ACGTAC and b = ACRT-C, and one tree, as other programs write them. They also seed the fuzzer."""

TAXA = "begin taxa; title Taxa; dimensions ntax=2; taxlabels a 'b'; end;\n"


def nexus(format, matrix, above="", below=""):
    block = "characters; dimensions" if above else "data; dimensions ntax=2"
    return f"#NEXUS\n{above}begin {block} nchar=6;\nformat {format};\nmatrix\n{matrix}\n;\nend;\n{below}"


ROWS = "a ACGTAC\nb ACRT-C"
MORPHOLOGY = 'BEGIN CHARACTERS; DIMENSIONS NCHAR=1; FORMAT DATATYPE = STANDARD SYMBOLS = " 0 1"; MATRIX a 0 b 1; END;\n'
NEXUS = {
    "distances": nexus("datatype=dna", ROWS, below="begin distances; format nolabels; matrix\n0\n0.2 0;\nend;\n"),
    "two rows on a line": nexus("datatype=dna", "a ACGTAC b ACRT-C"),
    "wrapped rows": nexus("datatype=dna", "a\nACG\nTAC b AC(A G)\nT-C"),
    "Mesquite": nexus("DATATYPE = DNA GAP = - MISSING = ?", ROWS, TAXA + MORPHOLOGY),
    "HyPhy": nexus("DATATYPE = DNA\nNOLABELS", " ACGTAC\n ACRT-C", TAXA, "BEGIN TREES; TREE t =\n(a,b);\nEND;"),
    "MrBayes": nexus("datatype=mixed(DNA:1-3,DNA:4-6) interleave=yes", "a ACG\nb AC{A,G}\n\na TAC\nb T-C"),
    "PAUP": nexus('datatype=dna matchchar=. gap=: equate="Z={AG}"', "[  1]\na ACGTAC [6]\nb ..z.:. [5]"),
    "interleaved without labels": nexus("datatype=dna labels=no interleave", "ACG\nACR\nTAC\nT-C", TAXA),
    "transposed": nexus("datatype=dna transpose", "1 AA 2 CC 3 GR 4 TT 5 A- 6 CC", TAXA),
    "taxa by number": nexus("datatype=nucleotide", "1 ACGTAC\n2 ACRT-C", TAXA),
    "unaligned": f"#NEXUS\n{TAXA}begin unaligned; format datatype=dna; matrix a ACG\nTAC,\nb ACRT-C; end;",
}
PHYLIP = {
    "PAML's GC": "2 6 GC\na\nACG TAC\nb\nACR T-C\n",
    "PAML's lengths of genes": f"2 6 G\nG 2 3 3\n{ROWS}\n",
    "PAML's genes of sites": f"2 6 G\nG 2\n121\n212\n{ROWS}\n",
    "PAML's interleaved": "2 6 I\na\nb\n1\nACG\n..R\n4\nTAC\n.-.\n",
    "dots": "2 6\na         ACG\nb         ..R\n\nTAC\n.-.\n",
    "dots as gaps": "2 7\na .ACGTAC\nb .ACRT.C\n",
    "names in each block": "2 6\na ACG\nb ACR\n\na TAC\nb T-C\n",
    "positions": "2 6 i\na ACG 3\nb ACR 3\n\nTAC 6\nT-C 5\n",
    "tabs": "\t2\t6\na\tACG\tTAC\nb\tACR\tT-C\n",
}
STOCKHOLM = {
    "Stockholm with tabs": "# STOCKHOLM 1.0\na\tACGTAC\nb\tACRT_C\n//\n",
    "Pfam": "# STOCKHOLM 1.0\n#=GF ID x\n#=GF CC\n#=GS a AC P1.1\na ACGTAC\n#=GR a SS <<..>>\nb ACRT.C\n//\n",
    "HMMER": "# STOCKHOLM 1.0 \n# a note\n\n a ACG\n b ACR\n#=GC RF xxx\n\n a TAC\n b T~C\n#=GC RF x.x\n//\n\n",
}
WITH_TREES = {
    "Datamonkey": ">a\nACGTAC\n>b\nACRT-C\n\n(a{Test}:0.1,\nb:0.2)\n",
    "PHYLIP with trees": f"2 6\n{ROWS}\n 2\n(a,b);\n(b,a);\n",
    "Stockholm with a tree": f"# STOCKHOLM 1.0\n{ROWS}\n//\n[&R] (a,b);\n",
}
A3M = (
    "#A3M\n>ss_dssp\nCCHH\n>sa_dssp\nABCD\n>aa_dssp\nMKVL\n>aa_pred\nMKVL\n>ss_pred PSIPRED\nCCHH\n>ss_conf\n9876\n"
    ">a\nMKVL\n>b\nMKppV-\n"
)
# With the class of each node.
TREES = {
    "((a{Test}:1,'b'{Set 2}:2){Test}:3,c:4{x});": ("Test", "Set 2", "Test", "x", ""),
    "((a#1:1,b:2 #2)95#1:3,c # 3:4);": ("1", "2", "1", "3", ""),
    "3 1\n((a '#2':1,b:2) $1:3,c:4#0);\n// notes": ("2", "1", "1", "0", ""),
    "#NEXUS\nbegin taxa; taxlabels a b c; end; begin trees; tree t=((1{x}:1,2:2):3,c:4);": ("x", "", "", "", ""),
    "#NEXUS\nbegin trees; translate 1 a, 2 'b'; tree t=[&U]((1:1,2 #1:2):3,c:4);": ("", "1", "", "", ""),
    "[&names x=a]((x:1,b:2):3,c:4);": ("", "", "", "", ""),
}
