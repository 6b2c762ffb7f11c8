<ForceField>
  <Info>
    <Reference>Amber's general force field 1.81 with AM1-BCC charges, from AmberTools, whose authors have placed the parameters in the public domain. Wang et al., J. Comput. Chem. 25, 1157 (2004).</Reference>
  </Info>
  <AtomTypes>
    <Type name="dmso-C1" element="C" mass="12.01078" class="dmso-C1" />
    <Type name="dmso-S2" element="S" mass="32.0655" class="dmso-S2" />
    <Type name="dmso-O4" element="O" mass="15.99943" class="dmso-O4" />
    <Type name="dmso-H5" element="H" mass="1.007947" class="dmso-H5" />
  </AtomTypes>
  <Residues>
    <Residue name="DMS">
      <Atom name="C1" type="dmso-C1" />
      <Atom name="S2" type="dmso-S2" />
      <Atom name="C3" type="dmso-C1" />
      <Atom name="O4" type="dmso-O4" />
      <Atom name="H5" type="dmso-H5" />
      <Atom name="H6" type="dmso-H5" />
      <Atom name="H7" type="dmso-H5" />
      <Atom name="H8" type="dmso-H5" />
      <Atom name="H9" type="dmso-H5" />
      <Atom name="H10" type="dmso-H5" />
      <Bond atomName1="C1" atomName2="S2" />
      <Bond atomName1="S2" atomName2="C3" />
      <Bond atomName1="S2" atomName2="O4" />
      <Bond atomName1="C1" atomName2="H5" />
      <Bond atomName1="C1" atomName2="H6" />
      <Bond atomName1="C1" atomName2="H7" />
      <Bond atomName1="C3" atomName2="H8" />
      <Bond atomName1="C3" atomName2="H9" />
      <Bond atomName1="C3" atomName2="H10" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="dmso-C1" type2="dmso-H5" length="0.10969" k="276646.08" />
    <Bond type1="dmso-C1" type2="dmso-S2" length="0.18305" k="184598.08" />
    <Bond type1="dmso-O4" type2="dmso-S2" length="0.15042" k="367438.88" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="dmso-H5" type2="dmso-C1" type3="dmso-S2" angle="1.88356014" k="355.64" />
    <Angle type1="dmso-H5" type2="dmso-C1" type3="dmso-H5" angle="1.89298492" k="328.0256" />
    <Angle type1="dmso-C1" type2="dmso-S2" type3="dmso-C1" angle="1.6776112" k="514.632" />
    <Angle type1="dmso-C1" type2="dmso-S2" type3="dmso-O4" angle="1.86244164" k="542.2464" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper type1="dmso-C1" type2="dmso-S2" type3="dmso-C1" type4="dmso-H5" periodicity1="3" phase1="0" k1="0.8368" />
    <Proper type1="dmso-H5" type2="dmso-C1" type3="dmso-S2" type4="dmso-O4" periodicity1="3" phase1="0" k1="0.8368" />
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="dmso-C1" charge="-0.1309001999" sigma="0.3399669508" epsilon="0.4577295996" />
    <Atom type="dmso-S2" charge="0.2684998001" sigma="0.3563594873" epsilon="1.046" />
    <Atom type="dmso-O4" charge="-0.5063001999" sigma="0.2959921902" epsilon="0.8786399993" />
    <Atom type="dmso-H5" charge="0.08326679991" sigma="0.2471353043" epsilon="0.06568880041" />
  </NonbondedForce>
</ForceField>
